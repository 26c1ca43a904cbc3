const STORED_KEY = 'framex-dashboard-key';

/** Keeps the key of a link from `framex dashboard` for as long as the tab lives, and takes it out of the address. Says whether there was one. */
export function takeKeyFromLink() {
  const key = new URLSearchParams(location.hash.slice(1)).get('key');
  if (!key) return false;
  sessionStorage.setItem(STORED_KEY, key);
  history.replaceState(null, '', location.pathname);
  return true;
}

/** With no stored key, a browser that has asked for a password sends that. */
export async function ask(path, method = 'GET') {
  const key = sessionStorage.getItem(STORED_KEY);
  const headers = key ? { authorization: `Bearer ${key}` } : {};
  const reply = await fetch(`api/${path}`, { method, headers });
  if (reply.status === 401 && sessionStorage.getItem(STORED_KEY) === key)
    sessionStorage.removeItem(STORED_KEY);
  return reply;
}
