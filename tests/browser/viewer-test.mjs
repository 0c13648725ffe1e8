import assert from 'node:assert/strict';
import { after, before, test } from 'node:test';
import { launch, startDaemon } from './rig.mjs';

let browser;
before(async () => { browser = await launch(); });
after(() => browser.close());

/** A test fails on any script error, refused resource, dialog or request to another site. */
export function viewerTest(name, steps, { flags = [], ...options } = {}) {
  test(name, async (t) => {
    const [daemon, page, faults] = [await startDaemon(...flags), await browser.newPage(options), []];
    t.after(() => page.close().then(daemon.stop));
    page.on('pageerror', (error) => faults.push(error.message));
    page.on('dialog', (dialog) => faults.push(dialog.message()));
    page.on('console', (message) => /Content Security Policy/.test(message.text()) && faults.push(message.text()));
    page.on('request', (request) => request.url().startsWith(daemon.url) || faults.push(request.url()));
    await steps(page, daemon);
    assert.deepEqual(faults, []);
  });
}
