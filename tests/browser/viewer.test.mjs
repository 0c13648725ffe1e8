import assert from 'node:assert/strict';
import { Script, edit, read } from './script.mjs';
import { viewerTest } from './viewer-test.mjs';

const answer = (part) => ({ duration_ms: 1, input_token_count: 1000, response_text: [{ candidates: [{ content: { parts: [part] } }] }] });

viewerTest('the empty list says how to start, and fills without a reload', async (page, daemon) => {
  await page.goto(daemon.url);
  assert.match(await page.textContent('#sessions'), /setup[^]*otlpEndpoint[^]*import --example/);
  daemon.run('import', '--example');
  await page.waitForSelector('.sessions tbody tr');
  assert.match(await page.textContent('.sessions tbody'), /example/);
  assert.match(await page.textContent('.periods'), /All time\$0\.00/);
});

viewerTest('the list is newest first, and can be searched and filtered', async (page, daemon) => {
  for (const name of ['subagents', 'fatal']) await daemon.load(name);
  await daemon.log('user_prompt', { prompt: 'Going on now' });
  const prompts = () => page.locator('.prompt a:not(.hit)').allTextContents();
  const search = async () => { await page.click('form button'); await page.waitForURL(/q=/); };
  await page.goto(daemon.url);
  assert.equal((await prompts()).length, 3);
  assert.match(await page.textContent('tbody tr:first-child'), /live\s+Going on now/);
  await page.fill('[name=q]', 'notes REVIEW');
  await search();
  assert.deepEqual(await prompts(), ['Review notes and code']);
  await page.goto(daemon.url);
  await page.check('[name=errors]');
  await search();
  assert.deepEqual(await prompts(), ['Read the notes']);
});

viewerTest('the waterfall nests subagents, and each span has an address', async (page, daemon) => {
  await page.goto(`${daemon.url}/sessions/${await daemon.load('subagents')}`);
  const count = (kind) => page.locator(`a.row.${kind}`).count();
  assert.deepEqual(await Promise.all(['subagent', 'llm'].map(count)), [2, 7]);
  const shell = page.locator('a.row.tool', { hasText: 'sleep 2' });
  const [bar, around] = [await shell.locator('rect').boundingBox(), await page.locator('.folds svg').boundingBox()];
  assert.ok(bar.x > around.x && bar.x + bar.width < around.x + around.width && bar.width > around.width / 4);
  await shell.click();
  await page.waitForSelector('#detail h2:has-text("run_shell_command")');
  await page.reload();
  assert.match(await page.textContent('#turns [aria-current]'), /sleep 2/);
  await page.keyboard.press('ArrowUp');
  await page.waitForSelector('#detail h2:has-text("gemini-2.5-pro")');
  assert.match(await page.getAttribute('#backend', 'href'), /^http:\/\/localhost:16686\/trace\/[0-9a-f]{32}$/);
}, { flags: ['--trace-link', 'http://localhost:16686/trace/{trace_id}'] });

viewerTest('a narrow page shows failures, and does not scroll sideways', async (page, daemon) => {
  const session = await daemon.load('chat');
  for (const path of ['/', '/failures', `/sessions/${session}/context`, `/sessions/${session}`]) {
    await page.goto(daemon.url + path);
    assert.equal(await page.evaluate(() => document.documentElement.scrollWidth), 400);
  }
  await page.click('a.row.tool.failed');
  await page.waitForSelector('#detail .error');
}, { viewport: { width: 400, height: 800 }, colorScheme: 'dark' });

viewerTest('running work appears without a reload, and the selection stays', async (page, daemon) => {
  await daemon.log('user_prompt', { prompt: 'Run the tests' });
  await page.goto(`${daemon.url}/sessions/live`);
  await page.evaluate(() => { window.wasNotReloaded = true; });
  await page.click('a.turn.running');
  await page.waitForSelector('#detail pre:has-text("Run the tests")');
  await page.click('#attributes summary');
  await daemon.log('api_request');
  await page.waitForSelector('a.row.llm.running');
  await daemon.log('api_response', answer({ functionCall: { name: 'run_shell_command', args: { command: 'make test' } } }));
  await page.waitForSelector('a.row.tool.running:has-text("make test")');
  assert.match(await page.textContent('#turns [aria-current]'), /Turn 1/);
  assert.ok(await page.evaluate(() => window.wasNotReloaded && document.getElementById('attributes').open));
});

viewerTest('markup in a prompt, a tool name and a folder stays text', async (page, daemon) => {
  const [prompt, tool, folder] = [1, 2, 3].map((number) => `"><img class=planted src=x onerror=alert(${number})>`);
  await page.goto(daemon.url);
  await daemon.log('user_prompt', { prompt });
  await daemon.log('api_request');
  await daemon.log('api_response', answer({ functionCall: { name: tool, args: { command: tool } } }));
  await fetch(`${daemon.url}/notify`, { method: 'POST', body: JSON.stringify({ type: 'after-agent', sessionId: 'live', cwd: `/home/${folder}` }) });
  const shows = async (region, ...texts) => {
    for (const text of texts) await page.locator(region).getByText(text).first().waitFor();
    assert.equal(await page.locator('.planted').count(), 0);
  };
  await shows('#sessions', prompt, folder);
  await page.click('.prompt a');
  await shows('#overview', prompt, folder);
  await page.click('a.row.tool');
  await shows('#detail h2', tool);
  await page.goto(`${daemon.url}/?q=${encodeURIComponent(prompt)}`);
  await shows('#sessions', prompt);
});

viewerTest('a browser gets in with the token', async (page, daemon) => {
  await page.goto(daemon.url);
  await page.fill('[type=password]', 'open-sesame');
  await page.keyboard.press('Enter');
  await page.waitForSelector('text=No sessions yet');
}, { flags: ['--auth-token', 'open-sesame'] });

viewerTest('a session is deleted after a question, and leaves a page that still shows it', async (page, daemon) => {
  const id = await daemon.load('subagents');
  await page.goto(`${daemon.url}/sessions/${id}`);
  await page.click('#delete');
  await page.click('text=Keep it');
  await page.click('#delete');
  await page.click('button.danger');
  await page.waitForSelector('#sessions');
  assert.equal(await page.locator('.prompt a').count(), 0);

  await daemon.log('user_prompt', { prompt: 'Going on now' });
  await page.goto(`${daemon.url}/sessions/live`);
  daemon.run('delete', 'live', '--yes');
  await page.waitForSelector('text=No such session');
});

viewerTest('markup in an edit, an answer and an error stays text', async (page, daemon) => {
  const markup = '</span></pre><img class=planted src=x onerror=alert(1)>';
  const script = new Script('marked').prompt('Edit').call({ text: markup, tools: [edit(markup, 'a', markup), { ...read('b'), error: '<b class=planted>' }] });
  await daemon.play(script.call({ text: 'Done.' }), 'project');
  for (const [path, text] of [['/sessions/marked', markup], ['/sessions/marked/context', 'planted'], ['/failures', '<b class=planted>']]) {
    await page.goto(daemon.url + path);
    assert.ok((await page.textContent('main')).includes(text), path);
    assert.equal(await page.locator('.planted').count(), 0);
  }
}, { flags: ['--session-idle-end-ms=50'] });

viewerTest('a long session opens collapsed at its running turn, and an update brings only that turn', async (page, daemon) => {
  const script = new Script('long', { start: Date.now() - 7_200_000 });
  for (let turn = 1; turn <= 130; turn++) await daemon.play(script.prompt(`Task ${turn}`).call({ tools: [read('a.js')] }).call({ text: 'Done.' }));
  await daemon.play(script.prompt('The last task'));
  await page.goto(`${daemon.url}/sessions/lo`);
  assert.deepEqual([await page.locator('.section').count(), await page.locator('.section[open]').count()], [100, 1]);
  assert.ok(await page.locator('.section[open]').evaluate((turn) => turn.getBoundingClientRect().top < innerHeight));

  await page.click('.section:has-text("Task 130") > summary .time');
  await page.waitForSelector('.section:has-text("Task 130") a.row.tool');
  const update = page.waitForResponse(/update=/);
  await daemon.play(script.call({ tools: [read('last.js')] }).call({ text: 'Done.' }));
  assert.ok((await (await update).text()).length < 10_000);
  await daemon.play(script.prompt('One more'));
  await page.waitForSelector('.section[open]:has-text("One more")');
  assert.match(await page.textContent('.section:has-text("The last task")'), /last\.js/);
  assert.equal(await page.locator('.section[open]').count(), 3);
});
