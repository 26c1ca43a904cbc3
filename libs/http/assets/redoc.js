/* global Redoc */
Redoc.init(
  document.currentScript.dataset.url,
  { sanitize: true, untrustedSpec: true },
  document.getElementById('docs'),
);
