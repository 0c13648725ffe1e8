// A made-up month of work, the same each time.
import { Script, cartSession, edit, read, run } from './script.mjs';

const PROJECTS = [['shop', 'main'], ['shop', 'fix/cart'], ['billing-api', 'feature/invoices'], ['infra', 'main'], ['docs-site', 'redesign'], ['dotfiles', 'main']];
const PROMPTS = ['Add pagination to the orders endpoint', 'Why is the nightly build red', 'Write tests for the tax rules', 'Rename Customer to Account everywhere', 'Explain how sessions expire', 'Upgrade the date library and mend what breaks', 'Review my last commit'];
const MODELS = ['gemini-2.5-pro', 'gemini-2.5-pro', 'gemini-3-pro-preview', 'gemini-2.5-flash'];
const DAY = 86_400_000;

export async function playMonth(daemon) {
  let seed = 7;
  const below = (limit) => (seed = (seed * 48_271) % 2_147_483_647) % limit;
  const pick = (list) => list[below(list.length)];
  const tool = () => pick([
    read(`src/module${below(40)}.js`, 300 + below(6000)),
    { ...read(`src/old${below(40)}.js`, 20), error: below(3) ? undefined : `File not found: src/old${below(40)}.js` },
    { name: 'grep_search', args: { pattern: 'TODO' }, ms: 80 + below(400) },
    run('npm test', 3000 + below(20_000), below(4) ? undefined : 'exit code 1'),
    { ...edit('src/orders.js', 'limit = 10', 'limit = pageSize'), error: below(9) ? undefined : 'Failed to edit, could not find the string to replace.' },
  ]);
  for (let daysAgo = 29; daysAgo >= 0; daysAgo--) {
    const isWeekend = new Date(Date.now() - daysAgo * DAY).getDay() % 6 === 0;
    for (let left = isWeekend ? below(2) : 2 + below(4); left > 0; left--) {
      const start = Date.now() - daysAgo * DAY - (left + 1) * 2_400_000;
      const script = new Script(crypto.randomUUID(), { start, model: pick(MODELS), auth: below(4) ? 'gemini-api-key' : 'vertex-ai' });
      for (let turns = 1 + below(6); turns > 0; turns--) {
        script.prompt(pick(PROMPTS));
        if (below(25) === 0) script.failedCall(429, 'Resource has been exhausted');
        for (let calls = below(8); calls > 0; calls--) script.call({ tools: [tool()], ms: 1200 + below(7000) });
        script.call({ text: 'Done.' });
      }
      await daemon.play(script, ...pick(PROJECTS));
    }
  }
  return daemon.play(cartSession(crypto.randomUUID()), '/home/dev/storefront');
}
