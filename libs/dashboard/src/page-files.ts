/** The page's files, by path. They hold nothing of the service, so they need no key. */
export const PAGE_FILES = new Map([
  ['/', { file: 'index.html', type: 'text/html' }],
  ['/dashboard.css', { file: 'dashboard.css', type: 'text/css' }],
  ['/dashboard.js', { file: 'dashboard.js', type: 'text/javascript' }],
  ['/api.js', { file: 'api.js', type: 'text/javascript' }],
  ['/dom.js', { file: 'dom.js', type: 'text/javascript' }],
  ['/calls.js', { file: 'calls.js', type: 'text/javascript' }],
  ['/graph.js', { file: 'graph.js', type: 'text/javascript' }],
]);
