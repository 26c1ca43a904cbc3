export const KEY = 'bench-key';

export function envelope(data: unknown) {
  return {
    status: 200,
    message: 'success',
    timestamp: new Date().toISOString().slice(0, 19).replace('T', ' '),
    data,
  };
}
