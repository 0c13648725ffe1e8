// Keeps a page up to date, and selects spans without a reload. All markup comes from the server, escaped.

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

/** @param {HTMLElement} page */
async function follow(page) {
  let revision = page.dataset.revision;
  for (;;) {
    let rest = 150;
    try {
      if (document.hidden) await new Promise((shown) => document.addEventListener('visibilitychange', shown, { once: true }));
      // A running span grows with no news from the daemon.
      const tick = document.querySelector('.row.running') ? AbortSignal.timeout(1000) : undefined;
      await fetchText(`/internal/changes?revision=${revision}`, tick).catch((error) => { if (!tick?.aborted) throw error; });
      const [url, began] = [location.href, performance.now()];
      const fresh = parse(await fetchText(url));
      if (url === location.href) {
        revision = fresh.querySelector('main')?.dataset.revision;
        for (const region of fresh.querySelectorAll('[data-live]')) replace(region.id, region);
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

/** Shows the span that the address names. */
async function showSelection() {
  const path = location.pathname;
  const row = document.getElementById(`span-${path.split('/spans/')[1]}`);
  document.querySelector('[aria-current]')?.removeAttribute('aria-current');
  main?.classList.toggle('has-selection', row !== null);
  row?.setAttribute('aria-current', 'true');
  row?.focus({ preventScroll: true });
  row?.scrollIntoView({ block: 'nearest' });
  const detail = parse(await fetchText(`${path}?detail`));
  if (path === location.pathname) replace('detail', detail.body);
}

/** @param {string} url @param {'pushState' | 'replaceState'} how */
function select(url, how) {
  history[how](null, '', url);
  showSelection().catch(() => location.reload());
}

/** @param {string} sessionUrl */
function selectInPlace(sessionUrl) {
  document.addEventListener('click', (event) => {
    const link = event.target instanceof Element ? event.target.closest('a') : null;
    if (link?.id === 'delete') return;
    if (!link?.getAttribute('href')?.startsWith(sessionUrl) || event.ctrlKey || event.metaKey || event.shiftKey) return;
    event.preventDefault();
    select(link.href, 'pushState');
  });
  document.addEventListener('keydown', (event) => {
    if (event.altKey || event.ctrlKey || event.metaKey) return;
    if (event.key === 'Escape') return select(sessionUrl, 'pushState');
    const step = { ArrowDown: 1, j: 1, ArrowUp: -1, k: -1 }[event.key];
    if (!step || document.getElementById('detail')?.contains(document.activeElement)) return;
    const rows = [...document.querySelectorAll('a.row')];
    const next = rows[rows.findIndex((row) => row.hasAttribute('aria-current')) + step];
    if (!(next instanceof HTMLAnchorElement)) return;
    event.preventDefault();
    select(next.href, 'replaceState');
  });
  addEventListener('popstate', () => select(location.href, 'replaceState'));
  document.querySelector('[aria-current]')?.scrollIntoView({ block: 'nearest' });
}

if (main?.dataset.session) selectInPlace(main.dataset.session);
if (main?.dataset.revision) follow(main);
