import { fileURLToPath } from 'node:url';
import { DOCS_ASSETS, DOCS_PATHS } from '#core';
import type { Pages } from '../pipeline/pages.js';
import { JSON_TYPE, sendBody } from '../reply/envelope.js';
import type { OpenApiDocument } from './openapi-document.js';

const ASSETS = fileURLToPath(new URL('../../assets', import.meta.url));

const VIEWERS = [
  {
    path: DOCS_PATHS.swagger,
    files: ['swagger-ui-dist/swagger-ui.css', 'swagger-ui-dist/swagger-ui-bundle.js', 'swagger.js'],
  },
  { path: DOCS_PATHS.redoc, files: ['redoc/redoc.standalone.js', 'redoc.js'] },
];

// Plugins and upstreams write the descriptions: nothing in them may run, or load from outside.
const POLICY =
  "default-src 'self'; img-src 'self' data: blob:; media-src 'self' blob:; style-src 'self' 'unsafe-inline'; worker-src blob:; base-uri 'none'";

export function addDocsPages(pages: Pages, document: OpenApiDocument): void {
  pages.add('docs', DOCS_PATHS.document, async (_, response) =>
    sendBody(response, 200, JSON_TYPE, JSON.stringify(await document.current())),
  );

  for (const { path, files } of VIEWERS) {
    pages.add('docs', path, (_, response) =>
      sendBody(
        response.setHeader('Content-Security-Policy', POLICY),
        200,
        'text/html; charset=utf-8',
        html(document.title, files),
      ),
    );
    pages.add('docs', `${path}/`, (_, response) => response.redirect(`..${path}`));
    for (const file of files)
      pages.add('docs', `${DOCS_ASSETS}/${file}`, (_, response) =>
        response.sendFile(file, { root: ASSETS }),
      );
  }
}

/** URLs are relative, so the pages work behind a reverse proxy that adds a prefix. */
function html(title: string, files: string[]): string {
  const tags = files.map((file) =>
    file.endsWith('.css')
      ? `<link rel="stylesheet" href=".${DOCS_ASSETS}/${file}">`
      : `<script src=".${DOCS_ASSETS}/${file}" data-url=".${DOCS_PATHS.document}"></script>`,
  );
  return `<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>${title.replace(/[&<]/g, (character) => `&#${character.charCodeAt(0)};`)}</title>
<link rel="icon" href="data:,">
<body style="margin: 0">
<div id="docs"></div>
${tags.join('\n')}
</body>
</html>
`;
}
