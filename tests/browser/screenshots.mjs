// node screenshots.mjs FOLDER
// Pictures of the viewer with a made-up month in it. `session-light.png` is the README's.
import { playMonth } from './month.mjs';
import { launch, startDaemon } from './rig.mjs';

const flags = ['--session-idle-end-ms=50', '--monthly-budget=10 dollars'];
const [browser, daemon, folder] = [await launch(), await startDaemon(...flags), process.argv[2]];
const session = `/sessions/${await playMonth(daemon)}`;
const { spans } = await (await fetch(`${daemon.url}/api${session}`)).json();
const pages = {
  list: '/',
  failures: '/failures',
  session,
  span: `${session}/spans/${spans.find((span) => span.name.endsWith('replace')).span_id}`,
  context: `${session}/context`,
  subagents: `/sessions/${await daemon.load('subagents')}`,
};

for (const [look, colorScheme, width] of [['light', 'light', 1360], ['dark', 'dark', 1360], ['narrow', 'light', 400]]) {
  const page = await browser.newPage({ colorScheme, viewport: { width, height: width < 720 ? 1500 : 940 } });
  for (const [name, path] of Object.entries(pages)) {
    await page.goto(daemon.url + path);
    await page.screenshot({ path: `${folder}/${name}-${look}.png` });
  }
}
await Promise.all([browser.close(), daemon.stop()]);
