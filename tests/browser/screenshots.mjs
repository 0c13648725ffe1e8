// node screenshots.mjs FOLDER
// Pictures of the viewer to look at. `example-light.png` is the README's.
import { launch, startDaemon } from './rig.mjs';

const [browser, daemon, folder] = [await launch(), await startDaemon(), process.argv[2]];
daemon.run('import', '--example');
const pages = { example: `/sessions/${JSON.parse(daemon.run('sessions', '--json'))[0].id}`, list: '/' };
for (const name of ['chat', 'subagents', 'long']) pages[name] = `/sessions/${await daemon.load(name)}`;

for (const [look, colorScheme, width] of [['light', 'light', 1360], ['dark', 'dark', 1360], ['narrow', 'light', 400]]) {
  const page = await browser.newPage({ colorScheme, viewport: { width, height: 940 } });
  for (const [name, path] of Object.entries(pages)) {
    await page.goto(daemon.url + path);
    if (name !== 'list') await page.goto(daemon.url + await page.locator('a.row.llm').nth(1).getAttribute('href'));
    await page.screenshot({ path: `${folder}/${name}-${look}.png` });
  }
}
await Promise.all([browser.close(), daemon.stop()]);
