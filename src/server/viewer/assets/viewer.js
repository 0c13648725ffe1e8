// Keeps a page up to date, and opens turns and selects spans without a reload. All markup comes from the server, escaped.

const main = document.querySelector('main');
/** @type {Map<string, string>} The markup of each live region, as the server last sent it. */
const sent = new Map([...document.querySelectorAll('[data-live]')].map((region) => [region.id, region.innerHTML]));

/** @param {number} milliseconds */
const pause = (milliseconds) => new Promise((resume) => setTimeout(resume, milliseconds));

/** @param {string} url @param {AbortSignal} [signal] */
async function fetchText(url, signal) {
  const response = await fetch(url, { signal });
  // The session has been deleted, so its text must leave the screen too.
  if (response.status === 404) location.reload();
  if (!response.ok) throw new Error(`${url} answered ${response.status}`);
  return response.text();
}

/** @param {string} html */
const parse = (html) => new DOMParser().parseFromString(html, 'text/html');

/**
 * Gives a region new content, and keeps the focus and what is unfolded.
 * @param {string} id @param {Element} fresh
 */
function replace(id, fresh) {
  const region = document.getElementById(id);
  if (!region || sent.get(id) === fresh.innerHTML) return;
  sent.set(id, fresh.innerHTML);
  const focused = region.contains(document.activeElement) ? document.activeElement?.closest('[id]') : null;
  const unfolded = [...region.querySelectorAll('details[open]')].map((details) => details.id);
  region.replaceChildren(...fresh.childNodes);
  for (const details of unfolded) document.getElementById(details)?.setAttribute('open', '');
  const again = focused && document.getElementById(focused.id);
  (again instanceof HTMLDetailsElement ? again.querySelector('summary') : again)?.focus({ preventScroll: true });
}

/** The first turn that may still change, or else the last. `undefined` if the page follows none. */
function firstFollowedTurn() {
  const followed = [...document.querySelectorAll('[data-followed]')];
  const last = document.querySelector('[data-grows] > :last-child');
  return followed.find((turn) => turn.hasAttribute('data-running')) ?? last ?? undefined;
}

/** A session's page asks only for its latest turns, so an update costs no more as the session grows. */
function updateUrl() {
  const url = new URL(location.href);
  if (main?.dataset.session) {
    const isEmpty = document.querySelector('[data-grows]')?.childElementCount === 0;
    url.searchParams.set('update', firstFollowedTurn()?.id.replace('turn-', '') ?? (isEmpty ? '' : 'none'));
  }
  return url.href;
}

/** Gives a turn new content, and leaves it open or collapsed. @param {Element} turn @param {Element} fresh */
function replaceTurn(turn, fresh) {
  for (const name of ['data-followed', 'data-running']) turn.toggleAttribute(name, fresh.hasAttribute(name));
  turn.removeAttribute('data-steps');
  replace(turn.id, fresh);
}

/** @param {Document} fresh */
function update(fresh) {
  if (fresh.querySelector('[data-behind]') && firstFollowedTurn()) return location.reload();
  for (const region of fresh.querySelectorAll('[data-live]')) replace(region.id, region);
  const wasAtEnd = scrollY > 0 && scrollY + innerHeight >= document.documentElement.scrollHeight - 40;
  for (const turn of fresh.querySelectorAll('.section')) {
    const shown = document.getElementById(turn.id);
    if (!shown) document.querySelector('[data-grows]')?.append(turn);
    else if (shown.hasAttribute('data-followed')) replaceTurn(shown, turn);
  }
  if (wasAtEnd && main?.dataset.session && !main.classList.contains('has-selection')) scrollTo(0, document.documentElement.scrollHeight);
}

/** @param {HTMLElement} page */
async function follow(page) {
  let revision = page.dataset.revision;
  for (;;) {
    let rest = 150;
    try {
      if (document.hidden) await new Promise((shown) => document.addEventListener('visibilitychange', shown, { once: true }));
      // A running span grows with no news from the daemon.
      const tick = document.querySelector('.section a.running') ? AbortSignal.timeout(1000) : undefined;
      await fetchText(`/internal/changes?revision=${revision}`, tick).catch((error) => { if (!tick?.aborted) throw error; });
      const [address, began] = [location.href, performance.now()];
      const fresh = parse(await fetchText(updateUrl()));
      if (address === location.href) {
        revision = fresh.querySelector('main')?.dataset.revision;
        update(fresh);
      }
      rest = Math.max(rest, performance.now() - began);
      document.getElementById('offline')?.toggleAttribute('hidden', true);
    } catch {
      document.getElementById('offline')?.toggleAttribute('hidden', false);
      [revision, rest] = ['0', 2000];
    }
    await pause(rest);
  }
}

/** The row of the span that an address names. @param {string} path */
const rowOf = (path) => document.getElementById(`span-${path.split('/spans/')[1]}`);

/** Shows the span that the address names. */
async function showSelection() {
  const url = new URL(location.href);
  const [row, hasSelection] = [rowOf(url.pathname), url.pathname.includes('/spans/')];
  document.querySelector('#turns [aria-current]')?.removeAttribute('aria-current');
  main?.classList.toggle('has-selection', hasSelection);
  if (!hasSelection) return;
  if (row?.matches('.row')) row.closest('details')?.setAttribute('open', '');
  row?.setAttribute('aria-current', 'true');
  row?.focus({ preventScroll: true });
  row?.scrollIntoView({ block: 'nearest' });
  url.searchParams.set('detail', '');
  const detail = parse(await fetchText(url.href));
  if (url.pathname === location.pathname) replace('detail', detail.body);
}

/** @param {string} url @param {'pushState' | 'replaceState'} how */
function select(url, how) {
  history[how](null, '', url);
  showSelection().catch(() => location.reload());
}

/** @param {MouseEvent} event */
function selectByClick(event) {
  const link = event.target instanceof Element ? event.target.closest('a') : null;
  if (!link || event.ctrlKey || event.metaKey || event.shiftKey) return;
  // The server opens the turn of a span that is not on the page.
  if (link.id !== 'close' && !rowOf(link.pathname)) return;
  event.preventDefault();
  select(link.pathname + location.search, 'pushState');
}

/** @param {number} step */
function selectNeighbour(step) {
  const rows = [...document.querySelectorAll('a.turn, [open] a.row')];
  const next = rows[rows.findIndex((row) => row.hasAttribute('aria-current')) + step];
  if (next instanceof HTMLAnchorElement) select(next.pathname + location.search, 'replaceState');
}

/** @param {string} selector */
function click(selector) {
  const link = document.querySelector(selector);
  if (link instanceof HTMLElement) link.click();
  return link !== null;
}

/** @param {KeyboardEvent} event */
function actOnKey(event) {
  if (event.altKey || event.ctrlKey || event.metaKey || event.target instanceof HTMLInputElement) return;
  const hasSelection = main?.classList.contains('has-selection');
  const isReadingPanel = document.getElementById('detail')?.contains(document.activeElement);
  // The arrows scroll the page until a span is selected.
  /** @type {Record<string, number>} */
  const steps = hasSelection && !isReadingPanel ? { j: 1, k: -1, ArrowDown: 1, ArrowUp: -1 } : { j: 1, k: -1 };
  const step = steps[event.key];
  if (step) selectNeighbour(step);
  else if (event.key === 'Escape') click('.has-selection #close');
  else if (event.key === '/') document.getElementById('find')?.focus();
  else if (event.key !== 'e') return;
  else if (!click('.has-selection #detail [rel=next-error]')) click('[rel=next-error]');
  event.preventDefault();
}

/** A collapsed turn gets its steps when it is first opened. @param {Event} event */
async function loadSteps({ target: turn }) {
  if (!(turn instanceof HTMLDetailsElement && turn.open && turn.dataset.steps)) return;
  const steps = parse(await fetchText(turn.dataset.steps)).getElementById(turn.id);
  const body = steps?.querySelector('.beside');
  if (!steps || !body || !turn.dataset.steps) return;
  turn.removeAttribute('data-steps');
  turn.toggleAttribute('data-followed', steps.hasAttribute('data-followed'));
  turn.lastElementChild?.replaceWith(body);
}

/** @param {HTMLElement} button */
function offerCollapse(button) {
  button.hidden = false;
  button.addEventListener('click', () => {
    for (const turn of document.querySelectorAll('.section')) turn.removeAttribute('open');
  });
}

if (main?.dataset.session) {
  document.addEventListener('click', selectByClick);
  document.addEventListener('keydown', actOnKey);
  // Without its steps, the turn keeps its link to them.
  document.addEventListener('toggle', (event) => loadSteps(event).catch(() => {}), true);
  addEventListener('popstate', () => select(location.href, 'replaceState'));
  const collapse = document.getElementById('collapse');
  if (collapse) offerCollapse(collapse);
  const start = document.querySelector('#turns [aria-current]') ?? document.querySelector('[data-running]');
  start?.scrollIntoView({ block: 'nearest' });
}
if (main?.dataset.revision) follow(main);
