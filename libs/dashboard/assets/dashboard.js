import { ask, takeKeyFromLink } from './api.js';
import { renderCalls } from './calls.js';
import { $, badge, cell, draw, element, fill, number } from './dom.js';
import { drawGraph } from './graph.js';

const POLL_MS = 1000;
/** Rates and latencies are over this many polls. */
const WINDOW = 10;
const MAX_ROWS = 200;

const history = [];
const trend = [];
const sum = (numbers) => numbers.reduce((a, b) => a + b, 0);

function say(id, text = '') {
  Object.assign($(id), { textContent: text, hidden: !text });
}

function button(name, action, kind = 'plugins') {
  const made = element('button', '', action[0].toUpperCase() + action.slice(1));
  made.addEventListener('click', async () => {
    made.disabled = true;
    say('problem');
    say('notice', action === 'reload' ? `Reloading ${name}…` : '');
    const { ok, message, note, canReload } = await ask(`${kind}/${name}/${action}`, 'POST').then(
      async (reply) => ({ ok: reply.ok, ...(await reply.json()) }),
      () => ({ message: 'The service cannot be reached.' }),
    );
    say('problem', ok ? '' : message);
    say('notice', ok && message !== 'done' ? message : note);
    if (canReload) $('notice').append(button(name, 'reload'));
    made.disabled = false;
  });
  return made;
}

function percentile(counts, bounds, share) {
  let rest = sum(counts) * share;
  if (!rest) return '–';
  const index = counts.findIndex((count) => (rest -= count) <= 0 && count > 0);
  if (index >= bounds.length) return `> ${bounds.at(-1)} s`;
  const seconds =
    bounds[index] + ((bounds[index] - (bounds[index - 1] ?? 0)) * rest) / counts[index];
  return seconds < 1
    ? `${(seconds * 1000).toFixed(seconds < 0.01 ? 1 : 0)} ms`
    : `${seconds.toFixed(1)} s`;
}

/** Each API, with what it did since the oldest poll that is kept. */
function recentActivity(state) {
  const [oldest] = history;
  const before = new Map(oldest.apis.map(({ id, metrics }) => [id, metrics]));
  const seconds = (state.time - oldest.time) / 1000 || 1;
  return state.apis.map(
    ({ id, plugin, metrics = { outcomes: [0, 0, 0, 0], buckets: [], inFlight: 0, queued: 0 } }) => {
      const since = (key) =>
        metrics[key].map((count, index) =>
          Math.max(0, count - (before.get(id)?.[key][index] ?? 0)),
        );
      return {
        id,
        plugin,
        ...metrics,
        rate: sum(since('outcomes')) / seconds,
        failedLately: since('outcomes')[3],
        recent: since('buckets'),
      };
    },
  );
}

function renderFigures(apis, bounds) {
  const total = (key) => sum(apis.map((api) => api[key]));
  trend.push(total('rate'));
  trend.splice(0, trend.length - 31);
  const top = Math.max(1, ...trend);
  $('trend').firstElementChild.setAttribute(
    'points',
    trend
      .map((rate, index) => `${120 - (trend.length - 1 - index) * 4},${30 - (rate / top) * 28}`)
      .join(' '),
  );
  $('rate').textContent = total('rate').toFixed(1);
  $('failed').textContent = total('failedLately');
  $('latency').textContent = percentile(
    [...bounds, Infinity].map((_, index) => sum(apis.map(({ recent }) => recent[index] ?? 0))),
    bounds,
    0.95,
  );
  $('load').textContent = `${total('inFlight')} / ${total('queued')}`;
}

function renderApis(all, bounds) {
  const wanted = $('filter').value.toLowerCase();
  const apis = all
    .filter(({ id, plugin }) => `${id} ${plugin}`.toLowerCase().includes(wanted))
    .sort((a, b) => sum(b.outcomes) - sum(a.outcomes) || a.id.localeCompare(b.id));
  $('shown').textContent =
    apis.length > MAX_ROWS ? `the busiest ${MAX_ROWS} of ${apis.length}` : '';
  fill(
    'apis',
    apis.slice(0, MAX_ROWS),
    ({ id, plugin, rate, outcomes, recent, buckets, inFlight, queued }) => [
      cell(id.replace(/#0$/, ''), 'code'),
      cell(plugin, 'soft'),
      number(rate ? rate.toFixed(1) : 0),
      ...[sum(outcomes), outcomes[1], outcomes[3]].map(number),
      ...[0.5, 0.95].map((share) =>
        number(percentile(sum(recent) ? recent : buckets, bounds, share)),
      ),
      number(inFlight),
      number(queued),
    ],
  );
}

function renderJobs(jobs) {
  const { counts, failures = [] } = jobs ?? {};
  const nameOf = (api) => api.replace(/#0$/, '');
  $('jobs').hidden = !jobs;
  $('jobs-away').hidden = Boolean(counts);
  $('failures').hidden = !failures.length;
  fill('job-counts', counts ?? [], ({ api, plugin, due, age, delayed, running, failed }) => [
    cell(nameOf(api), 'code'),
    plugin ? cell(plugin, 'soft') : badge('absent'),
    ...[due, due ? `${Math.round(age)} s` : '–', delayed, running, failed].map(number),
  ]);
  fill('failed-jobs', failures, ({ id, api, message, attempts, at }) => [
    element('td', 'code', nameOf(api), element('div', 'soft', id)),
    cell(message, 'report'),
    number(attempts),
    cell(new Date(at).toLocaleString(), 'soft'),
    cell(button(id, 'retry', 'jobs'), 'number'),
  ]);
}

const textOf = (value = '') => (typeof value === 'string' ? value : JSON.stringify(value));

function render(state) {
  const apis = recentActivity(state);
  $('about').textContent = `${state.mode} mode · version ${state.version}`;
  renderFigures(apis, state.buckets);
  renderApis(apis, state.buckets);
  renderJobs(state.jobs);
  renderCalls(state);
  $('filter').oninput = () => renderApis(apis, state.buckets);

  const plugins = state.plugins.toSorted((a, b) => a.name.localeCompare(b.name));
  draw('graph', { plugins, links: state.links }, drawGraph);
  const missing = state.missing.map((name) => ({
    name,
    version: '',
    state: 'lost',
    replicas: 0,
    apis: [],
  }));
  const kinds = [
    ...state.links.map(({ kind }) => kind),
    ...plugins.flatMap(({ imports }) => (imports ? 'import' : [])),
  ];
  for (const entry of $('legend').children)
    entry.hidden = !['call', ...kinds].includes(entry.className);
  fill(
    'plugins',
    [...plugins.filter(({ name }) => !state.missing.includes(name)), ...missing],
    ({ name, version, state: status, status: report, replicas, wanted, apis: offered }) => {
      const actions = { disabled: ['enable'], lost: ['forget'] }[status] ?? ['restart', 'disable'];
      return [
        element(
          'td',
          '',
          element('strong', '', name),
          element('div', 'soft report', textOf(report)),
        ),
        cell(version, 'soft'),
        badge(status),
        number(wanted > replicas ? `${replicas} of ${wanted}` : replicas),
        number(offered.length),
        element('td', 'number', ...actions.map((action) => button(name, action))),
      ];
    },
  );
  fill(
    'settings',
    plugins.flatMap(({ settings }) => settings),
    ({ key, value, source }) => [
      cell(key.replace(/^plugins\./, ''), 'code'),
      cell(textOf(value), 'code report'),
      cell(source, 'soft'),
    ],
  );
  // A reload is of a whole group, so its button is beside the group's first replica.
  const reloadable = new Set(plugins.flatMap(({ name, wanted }) => (wanted ? name : [])));
  const members = state.members.map((member) => {
    const names = Object.keys(member.plugins);
    const isFirst = member.role === 'replica' && reloadable.delete(names[0]);
    return { ...member, names: names.join(', '), reloads: isFirst && names[0] };
  });
  fill(
    'members',
    members.sort((a, b) => a.role.localeCompare(b.role) || a.names.localeCompare(b.names)),
    ({ role, names, host, pid, state: status, reloads }) => [
      cell(role),
      cell(names),
      cell(host, 'soft'),
      number(String(pid)),
      badge(status),
      cell(reloads ? button(reloads, 'reload') : '', 'number'),
    ],
  );
  fill('upstreams', state.upstreams, ({ url, healthy, problem, operations, breaker }) => [
    element(
      'td',
      'code',
      url,
      element('div', 'soft', breaker === 'open' ? 'Its breaker is open' : (problem ?? '')),
    ),
    badge(healthy && breaker !== 'open' ? 'up' : 'down'),
    number(operations),
  ]);
}

async function poll() {
  const reply = await ask('state').catch(() => undefined);
  const state = reply?.ok ? await reply.json().catch(() => undefined) : undefined;
  const isLocked = reply?.status === 401;
  const link = state ? 'live' : isLocked ? 'locked' : 'offline';
  Object.assign($('link'), { className: `badge ${link}`, textContent: link });
  $('login').hidden = !isLocked;
  document.querySelector('main').hidden = isLocked;
  // Another poll would have the browser ask for a password again.
  if (!isLocked) setTimeout(poll, POLL_MS);
  if (!state) return;
  history.push(state);
  history.splice(0, history.length - WINDOW - 1);
  render(state);
}

// A link that is pasted over the open page changes only the fragment.
addEventListener('hashchange', () => takeKeyFromLink() && location.reload());
takeKeyFromLink();
poll();
