// Two things that PostgreSQL's protocol can do, and for which `pg` has no public method.
// `test/e2e/database-*.test.ts` hold both to a real server.
import pg, { type Client, type ClientConfig } from 'pg';

/** What `pg` writes the protocol's messages with. */
interface Wire {
  parse(message: { text: string }): void;
  bind(message: object): void;
  execute(message: object): void;
  sync(): void;
  startup(): void;
  cancel(processId: number, secretKey: number): void;
}

/** Runs a statement between others that have no parameters and give no rows back, all in one round trip. */
export function queryBetween<Row>(
  client: Client,
  before: readonly string[],
  statement: string,
  values: unknown[],
  after: string,
): Promise<Row[]> {
  return new Promise((resolve, reject) => {
    const query = new pg.Query(statement, values, (error, results: unknown) =>
      error ? reject(error) : resolve((results as { rows: Row[] }[])[before.length]?.rows ?? []),
    );
    const submit = query.submit.bind(query);
    query.submit = (connection) => {
      const wire = connection as unknown as Wire;
      const send = (text: string): void => {
        wire.parse({ text });
        wire.bind({});
        wire.execute({});
      };
      // The message Sync ends the round trip.
      const sync = (): void => {
        send(after);
        wire.sync();
      };
      connection.stream.cork();
      before.forEach(send);
      submit(Object.assign(Object.create(connection) as typeof connection, { sync }));
      connection.stream.uncork();
    };
    // Else `pg` sends a statement with no values in another way, which has no Sync.
    client.query(Object.assign(query, { requiresPreparation: () => true }));
  });
}

/**
 * Asks the server to cancel what a client is running. The request has a connection of its own, which needs no login,
 * so a full server takes it too. Resolves once the server has closed that, which is its only answer.
 */
export async function requestCancel(config: ClientConfig, client: Client): Promise<void> {
  const { processID, secretKey } = client as unknown as { processID: number; secretKey: number };
  const messenger = new pg.Client(config).on('error', () => undefined);
  const wire = messenger.connection as unknown as Wire;
  wire.startup = () => wire.cancel(processID, secretKey);
  await messenger.connect().catch(() => undefined);
}
