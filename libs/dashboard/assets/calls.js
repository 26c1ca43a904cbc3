import { ask } from './api.js';
import { $, cell, element, fill, number } from './dom.js';

const KINDS = { sent: 'sent to a replica', upstream: 'upstream', event: 'event', job: 'job' };

const nameOf = ({ api }) => api.replace(/#0$/, '');
const timeOf = ({ at }) => cell(new Date(at).toLocaleTimeString(), 'soft nowrap');
const durationOf = ({ ms }) => number(ms === undefined ? '–' : `${ms.toFixed(ms < 10 ? 1 : 0)} ms`);

function statusOf({ status }) {
  const state = status >= 500 ? 'failed' : status < 400 ? 'up' : '';
  return cell(element('span', `badge ${state}`, String(status ?? 'running')));
}

function linkTo(call) {
  const link = element('button', 'link code', nameOf(call));
  link.value = call.requestId;
  return cell(link);
}

// The whole row opens it, unless its text is being selected.
for (const id of ['failed-calls', 'requests'])
  $(id).addEventListener('click', ({ target }) => {
    const link = target.closest('tr')?.querySelector('button');
    if (link && getSelection().isCollapsed) void showTree(link.value);
  });

/** The request's whole span is the width of the column. */
function barOf(call, begin, length) {
  const bar = element('div', `bar ${call.status >= 500 ? 'failed' : ''}`);
  bar.style.marginLeft = `${((call.at - begin) / length) * 100}%`;
  bar.style.width = `${((call.ms ?? 0) / length) * 100}%`;
  return cell(bar, 'span');
}

function rowsOf(call, begin, length) {
  const name = element(
    'td',
    'code',
    nameOf(call),
    element('small', '', ` ${KINDS[call.kind] ?? ''}`),
  );
  name.style.paddingLeft = `${8 + call.depth * 20}px`;
  const row = element(
    'tr',
    '',
    name,
    cell(call.plugin, 'soft'),
    number(String(call.pid)),
    statusOf(call),
    durationOf(call),
    barOf(call, begin, length),
  );
  if (!call.failure) return [row];
  const { message, stack = '' } = call.failure;
  const cause = element(
    'td',
    'cause',
    element('strong', 'failed', message),
    element('pre', 'code', stack),
  );
  cause.colSpan = row.children.length;
  return [row, element('tr', '', cause)];
}

async function showTree(requestId) {
  const calls = await ask(`calls?${new URLSearchParams({ request: requestId })}`)
    .then((reply) => (reply.ok ? reply.json() : []))
    .catch(() => []);
  const begin = Math.min(...calls.map(({ at }) => at));
  const length = Math.max(...calls.map(({ at, ms = 0 }) => at + ms)) - begin || 1;
  $('request-id').textContent = requestId;
  $('forgotten').hidden = calls.length > 0;
  $('calls').replaceChildren(...calls.flatMap((call) => rowsOf(call, begin, length)));
  $('tree').showModal();
}

export function renderCalls({ failures, requests }) {
  // A list stands still under the pointer, so that the row that is aimed at is the one that is clicked.
  const refill = (id, ...rest) => $(id).matches(':hover') || fill(id, ...rest);
  $('last-failures').hidden = !failures.length;
  refill('failed-calls', failures, (call) => [
    timeOf(call),
    linkTo(call),
    cell(call.failure.message.slice(0, 200), 'report'),
    cell(call.requestId, 'code soft'),
  ]);
  refill('requests', requests, (call) => [
    timeOf(call),
    linkTo(call),
    statusOf(call),
    durationOf(call),
    cell(call.requestId, 'code soft'),
  ]);
}
