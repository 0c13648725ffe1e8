// The five questions that people open the viewer with. Each is answered within two clicks of the first page.
import assert from 'node:assert/strict';
import { Script, cartSession, edit } from './script.mjs';
import { viewerTest } from './viewer-test.mjs';

// A dollar for each million tokens of input that is not cached, and a tenth of that from the cache.
const options = { flags: ['--session-idle-end-ms=50', '--daily-budget=5 requests', '--prices=[{model="gemini-2.5-pro",input=1,cached_input=0.1,output=0}]'] };
const rowsOf = (page, table) => page.locator(`${table} tbody tr`).evaluateAll((rows) => rows.map((row) => [...row.cells].map((cell) => cell.innerText.trim())));

async function openCart(page, daemon) {
  await daemon.play(cartSession('cart'), 'shop', 'main');
  await page.goto(daemon.url);
  await page.click('.prompt a');
  await page.waitForSelector('#turns');
}

viewerTest('what did this week cost, and where did it go?', async (page, daemon) => {
  const session = (id, start, calls) => {
    const script = new Script(id, { start }).prompt(id);
    while (calls--) script.call({ text: 'Done.', missesCache: true, ms: 1 });
    return script;
  };
  await daemon.play(session('small', Date.now() - 20_000, 1), 'shop', 'main');
  await daemon.play(session('large', Date.now() - 20_000, 5), 'infra', 'fix');
  await daemon.play(session('old', Date.now() - 40 * 86_400_000, 2), 'shop', 'main');
  await page.goto(daemon.url);
  assert.match(await page.textContent('.periods'), /This week\$0\.055\d[^]*All time\$0\.073\d[^]*passed[^]*6 of 5 requests/);

  await page.click('.periods a:has-text("This week")');
  await page.waitForURL(/from=/);
  assert.match(await page.textContent('.breakdowns'), /Project\s*infra\$0\.046\d\s*shop\$0\.0090[^]*Branch\s*fix\$0\.046\d/);
  await page.click('.share:has-text("shop")');
  await page.waitForURL(/project=/);
  assert.match(await page.textContent('figcaption'), /\$0\.0090 in all/);
  assert.deepEqual(await page.locator('td.cost').allInnerTexts(), ['$0.0090']);

  await page.goto(daemon.url);
  await page.click('th a:has-text("cost")');
  await page.waitForURL(/sort=cost/);
  assert.deepEqual(await page.locator('.prompt a').allInnerTexts(), ['large', 'old', 'small']);
}, options);

viewerTest('why was this turn slow?', async (page, daemon) => {
  await openCart(page, daemon);
  const turn = page.locator('.section', { hasText: 'Turn 2' });
  assert.match(await turn.locator('.spent').innerText(), /model 13\.0 s\s+tools 58\.\d s\s+waiting for you 3m 00s/);
  const width = async (part) => (await turn.locator(part).boundingBox()).width;
  assert.ok(await width('a.row:has-text("npm run build") rect') > await width('.folds svg') / 2, 'a slow tool is drawn in full');
  assert.ok(await width('a.row.you rect') < await width('.folds svg') / 20, 'a wait for a person is folded');

  await page.keyboard.press('e');
  await page.waitForSelector('#detail .error:has-text("applies a discount")');
  await page.click('#detail [rel=next-error]');
  await page.waitForSelector('#detail .error:has-text("rounds to cents")');
  await page.keyboard.press('Escape');
  await page.click('#collapse');
  assert.equal(await page.locator('a.row:visible').count(), 0);
  await turn.locator('.zoom').click();
  await page.waitForURL(/turn=/);
  assert.deepEqual(await page.locator('a.turn').allInnerTexts(), ['Turn 2']);
  await page.fill('#find', 'json lock');
  await page.keyboard.press('Enter');
  await page.waitForURL(/q=/);
  assert.match((await page.locator('a.row.tool').allInnerTexts()).join('|'), /^read_file\s+package-lock.json[^|]*$/);
}, options);

viewerTest('what filled my context?', async (page, daemon) => {
  await openCart(page, daemon);
  // It is paid in full when it is read and when the cache is missed, and from the cache five times.
  assert.match(await page.textContent('#findings'), /package-lock\.json added about 160\.0k tokens and has cost about \$0\.40/);
  await page.click('.tabs a:has-text("Context")');
  await page.waitForSelector('#results');
  assert.deepEqual((await rowsOf(page, '#results'))[0], ['package-lock.json read_file', '1', '160.0k', '7', '$0.40']);
  assert.deepEqual(await rowsOf(page, '#misses'), [['gemini-2.5-pro', '2', '172.4k', '$0.16']]);
  assert.equal(await page.locator('.plot .missed').count(), 1);
  assert.match(await page.textContent('.toolbar'), /estimates/);
}, options);

viewerTest('which tools and models fail?', async (page, daemon) => {
  await daemon.play(cartSession('cart'), 'shop', 'main');
  await daemon.play(new Script('quota').prompt('Hello').failedCall(429, 'Out of quota').call({ text: 'Hi.' }), 'shop', 'main');
  await page.goto(daemon.url);
  await page.click('.tabs a:has-text("Failures")');
  await page.waitForSelector('#tools');
  assert.deepEqual((await rowsOf(page, '#tools'))[0], ['run_shell_command', '5', '3', '60%', '6.5 s', '45.0 s']);
  assert.deepEqual((await rowsOf(page, '#models'))[0].slice(0, 4), ['gemini-2.5-pro', '11', '1', '9.1%']);
  assert.match(await page.textContent('#errors summary'), /2×\s+run_shell_command\s+1 failing: total rounds to cents/);
  await page.click('#errors a:has-text("Out of quota")');
  await page.waitForSelector('#detail .error:has-text("Out of quota")');
}, options);

viewerTest('what did it say and change?', async (page, daemon) => {
  await openCart(page, daemon);
  const transcript = page.locator('.section', { hasText: 'Turn 2' }).locator('.transcript');
  assert.match(await transcript.innerText(), /^Fix it and run the tests\s+The discount should scale[^]*all 48 tests pass[^]*Changed src\/cart\.js \+2 −2/);
  assert.equal(await transcript.locator('[data-sign="-"]').first().textContent(), 'return sum - discount;');
  await page.click('a.row.tool:has-text("npm run build")');
  await page.waitForSelector('#detail h3:text-is("command") + pre:text-is("npm run build")');

  await daemon.play(new Script('cut').prompt('Rewrite it').call({ tools: [edit('a.js', 'old\n'.repeat(99), 'new\n'.repeat(99))] }), 'shop', 'main');
  await page.goto(`${daemon.url}/?q=a.js+replace+rewrite`);
  await page.click('.hit');
  await page.waitForSelector('#detail .cut:has-text(\'content = "full"\')');
  assert.match(await page.textContent('#detail h3:text-is("old_string") + pre'), /^old\nold\n/);
}, options);
