// The session in examples/: a failing test is found, fixed and reviewed.
import { APPROVAL, delegate, finish, read, shell, write } from './scenarios.mjs';

let context = 9000;
const step = (delay, grows, more) => {
  const cached = context > 10_000 ? context - 900 : 0;
  context += grows;
  return { delay, tokens: { input: context, cached, output: Math.round(delay / 14), thoughts: Math.round(delay / 6) }, ...more };
};
const approve = (after) => ({ when: APPROVAL, after, key: 'Enter' });
const cart = (total) => `def total(prices, discount=0):\n    return ${total}\n`;
const test = 'from cart import total\nimport time\ntime.sleep(1.5)\nassert total([10, 10], discount=0.1) == 18\n';
const TESTS = 'Check that the tests cover discounts';
const CALLERS = 'Find callers that pass a percentage';

export default {
  example: {
    about: 'Interactive: three turns with a failed tool, a retry, approvals and two subagents.',
    mode: 'terminal',
    args: ['-m', 'gemini-2.5-pro'],
    files: { 'cart.py': cart('sum(prices) - discount'), 'test_cart.py': test, 'checkout.py': 'from cart import total\n' },
    turns: [
      {
        prompt: 'Why does the cart test fail?',
        pause: 9000,
        steps: [
          step(1900, 1400, { tools: [read('test_cart.py'), read('src/cart.py', { ok: false })] }),
          step(1200, 2100, { tools: [read('cart.py')] }),
          step(3400, 3300, { text: 'total() subtracts the discount as an amount, but the test passes a fraction.' }),
        ],
      },
      {
        prompt: 'Fix it and run the test',
        pause: 12_000,
        keys: [approve(1200), approve(900)],
        steps: [
          { delay: 700, status: 503 },
          step(2800, 1800, { tools: [write('cart.py', cart('sum(prices) * (1 - discount)'))] }),
          step(1300, 2600, { tools: [shell('python3 test_cart.py')] }),
          step(1500, 5200, { text: 'The discount is now a fraction of the sum, and the test passes.' }),
        ],
      },
      {
        prompt: 'Review the change before I commit',
        steps: [
          step(2100, 900, { tools: [delegate(TESTS), delegate(CALLERS)] }),
          step(2600, 4100, { text: 'No caller passes a percentage. Add a test for a discount of zero, then commit.' }),
        ],
        agents: {
          [TESTS]: [{ delay: 1600, tools: [read('test_cart.py')] }, { ...finish, delay: 2200 }],
          [CALLERS]: [{ delay: 1100, tools: [read('checkout.py')] }, { ...finish, delay: 1400 }],
        },
      },
    ],
  },
};
