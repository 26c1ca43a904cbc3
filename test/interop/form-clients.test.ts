import { execFile } from 'node:child_process';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { describe, expect, test } from 'vitest';
import { findProgram } from '../../scripts/system-programs.js';
import { folderWith } from '../support/folder.js';
import { inBothModes } from '../support/modes.js';
import { fixture } from '../support/process.js';
import { CHROMIUM, openPage } from '../support/programs.js';

const CURL = findProgram('curl');
const PYTHON = findProgram('requests');

const TEXT = 'é + 报告 & "50%"';
const FIELDS = [
  ['text', TEXT],
  ['count', '2'],
  ['tags[]', 'a'],
  ['tags[]', 'b'],
  ['qty[7]', '2'],
  ['qty[42]', '3'],
  ['größe', 'XL'],
];
const ORDER = { text: TEXT, count: 2, tags: ['a', 'b'], qty: { 7: 2, 42: 3 }, größe: 'XL' };
const FILE = { name: 'résumé 1.bin', bytes: Buffer.from([0, 255, 13, 10, 45, 45]) };

/** What `FormUrlEncodedContent` and `MultipartFormDataContent` of .NET 10.0.12 wrote for the same fields and file. */
const BOUNDARY = '26d9e00c-c8f6-49d3-ab58-5d219f3445f7';
const fieldOfDotNet = (name: string, value: string) =>
  `--${BOUNDARY}\r\nContent-Type: text/plain; charset=utf-8\r\nContent-Disposition: form-data; name=${name}\r\n\r\n${value}\r\n`;
const DOT_NET = {
  encoded: {
    headers: { 'content-type': 'application/x-www-form-urlencoded' },
    body: 'text=%C3%A9+%2B+%E6%8A%A5%E5%91%8A+%26+%2250%25%22&count=2&tags%5B%5D=a&tags%5B%5D=b&qty%5B7%5D=2&qty%5B42%5D=3&gr%C3%B6%C3%9Fe=XL',
  },
  multipart: {
    headers: { 'content-type': `multipart/form-data; boundary="${BOUNDARY}"` },
    body: Buffer.concat(
      [
        fieldOfDotNet('text', TEXT),
        fieldOfDotNet('count', '2'),
        fieldOfDotNet('"tags[]"', 'a'),
        fieldOfDotNet('"tags[]"', 'b'),
        fieldOfDotNet('"qty[7]"', '2'),
        fieldOfDotNet('"qty[42]"', '3'),
        fieldOfDotNet('"=?utf-8?B?Z3LDtsOfZQ==?="', 'XL'),
        `--${BOUNDARY}\r\nContent-Disposition: form-data; name=file; filename="=?utf-8?B?csOpc3Vtw6kgMS5iaW4=?="; filename*=utf-8''r%C3%A9sum%C3%A9%201.bin\r\n\r\n`,
        FILE.bytes,
        `\r\n--${BOUNDARY}--\r\n`,
      ].map((each) => Buffer.from(each)),
    ),
  },
};

const REQUESTS = `
import json, sys, requests
url, fields, *file = sys.argv[1:]
session = requests.Session()
session.trust_env = False
files = {'file': open(file[0], 'rb')} if file else None
sys.stdout.buffer.write(session.post(url, data=[tuple(each) for each in json.loads(fields)], files=files).content)
`;

const outputOf = async (program: string, args: string[]) =>
  (await promisify(execFile)(program, args)).stdout;

/** Posts the fields, as a multipart form if there is a file, and gives the reply's text. */
type Post = (url: string, file?: string) => Promise<string>;

const CLIENTS: [name: string, isThere: unknown, start: () => Post | Promise<Post>][] = [
  [
    '.NET',
    true,
    () => async (url, file) =>
      (await fetch(url, { method: 'POST', ...DOT_NET[file ? 'multipart' : 'encoded'] })).text(),
  ],
  [
    'curl',
    CURL,
    () => (url, file) =>
      outputOf(CURL, [
        ...['--silent', '--noproxy', '*', url],
        ...FIELDS.flatMap((pair) => [file ? '--form-string' : '--data-urlencode', pair.join('=')]),
        ...(file ? ['--form', `file=@${file}`] : []),
      ]),
  ],
  [
    "Python's requests",
    PYTHON,
    () => (url, file) =>
      outputOf(PYTHON, ['-c', REQUESTS, url, JSON.stringify(FIELDS), ...(file ? [file] : [])]),
  ],
  [
    'Chromium',
    CHROMIUM,
    async () => {
      const { page } = await openPage();
      const inputs = FIELDS.map(([name, value]) => `<input name="${name}" value='${value}'>`);
      return async (url, file) => {
        await page.goto(new URL('/health', url).href);
        await page.setContent(
          `<form method="post" action="${url}" accept-charset="utf-8" ${file ? 'enctype="multipart/form-data"' : ''}>
            ${inputs.join('')}${file ? '<input type="file" name="file">' : ''}<button>Send</button>
          </form>`,
        );
        if (file) await page.setInputFiles('[type=file]', file);
        await Promise.all([page.waitForURL(url), page.click('button')]);
        return page.innerText('pre');
      };
    },
  ],
];

inBothModes([fixture('form-orders.ts')], {}, (service) => {
  describe.each(CLIENTS)('a form from %s', (_, isThere, start) => {
    test.skipIf(!isThere)('gives the same DTO, URL-encoded or multipart', async () => {
      const post = await start();
      const path = join(folderWith({ [FILE.name]: FILE.bytes }), FILE.name);
      const dataOf = async (api: string, file?: string) =>
        JSON.parse(await post(`${service.url}/api/v1/${api}`, file)).data;
      for (const api of ['dto', 'schema']) expect.soft(await dataOf(api), api).toEqual(ORDER);
      const withFile = { ...ORDER, file: FILE.bytes.toString('hex') };
      expect.soft(await dataOf('dto', path)).toEqual(withFile);
      for (const api of ['schema', 'upload'])
        expect.soft(await dataOf(api, path), api).toEqual({ ...withFile, filename: FILE.name });
    });
  });
});
