// Everyday interruptions and failures, several of them meant for older releases too.
// `outcome`, `cancelled`, `approval_ms` and `end_is_known` say what a scenario brings about, and go into its truth.
import { ASKING, QUOTA, approve, command, job, timed } from './rough.mjs';
import { APPROVAL, delegate, finish, read, shell } from './scenarios.mjs';

const files = { ...job, 'endless.sh': 'for _ in $(seq 600); do date +%s%3N >>$1.stamp; sleep 0.1; done\n' };
/** A command that is stopped. It writes down the time for as long as it lives. */
const stopped = (stamp) => shell(`bash endless.sh ${stamp}`, { stamp, ok: false, cancelled: true });
const search = (query) => ({ name: 'google_web_search', args: { query }, min_ms: 1200 });
const escape = (after, when) => ({ when, after, key: 'Escape' });
const hi = { prompt: 'Just say hi', steps: [{ text: 'Hi.' }] };

const approvals = (...tools) => ({
  about: 'Two commands of one batch are approved after 3 s and 2 s. In the next turn a command is refused.',
  mode: 'terminal', args: ASKING, files,
  turns: [
    { prompt: 'Run two jobs', keys: [approve(3000), approve(2000)], steps: [{ tools }, { text: 'Ran both.' }] },
    { prompt: 'Remove the notes', keys: [escape(1500, APPROVAL)], steps: [{ tools: [shell('rm notes.txt', { ok: false })] }] },
    hi,
  ],
});
const denied = {
  about: 'An AfterAgent hook takes 3 s, and then sends the agent back to work.',
  mode: 'terminal', files,
  settings: { hooks: command('AfterAgent', 'cat >/dev/null; if [ -e once ]; then echo {}; else touch once; sleep 3; echo \'{"decision":"deny","reason":"A test fails."}\'; fi') },
  turns: [{ prompt: 'Fix the bug', steps: [{ text: 'Fixed.' }, { delay: 1000, tools: [timed('a', 1)] }, { text: 'Fixed it properly.' }] }, hi],
};

export default {
  'escape-agent': {
    about: 'Esc stops a subagent in its command, and then another in its model call.',
    mode: 'terminal', files,
    turns: [
      {
        prompt: 'Have it built', outcome: 'cancelled', keys: [escape(4000)],
        steps: [{ tools: [{ ...delegate('task-build'), ok: false, cancelled: true }] }],
        agents: { 'task-build': [{ tools: [read('notes.txt')] }, { tools: [stopped('a')] }, finish] },
      },
      {
        prompt: 'Have it reviewed', outcome: 'cancelled', keys: [escape(3500)],
        steps: [{ tools: [{ ...delegate('task-review'), ok: false, cancelled: true }] }],
        agents: { 'task-review': [{ text: 'So far, so good', streamFor: 60_000, end_is_known: true }, finish] },
      },
      hi,
    ],
  },
  'escape-parallel': {
    about: 'Two commands run side by side. One ends, and Esc stops the other.',
    mode: 'terminal', files,
    turns: [{ prompt: 'Lint and serve', outcome: 'cancelled', keys: [escape(4500)], steps: [{ tools: [timed('a', 1), stopped('b')] }] }, hi],
  },
  'old-escape-parallel': {
    about: 'Esc stops one of two commands, and 0.45 still gives both results to the model, which answers.',
    mode: 'terminal', files,
    turns: [{ prompt: 'Lint and serve', keys: [{ ...escape(4500), left: 1 }], steps: [{ tools: [timed('a', 1), stopped('b')] }, { text: 'The lint passes.' }] }, hi],
  },
  'escape-retype': {
    about: 'Esc stops an answer while it streams, after a tool, and the next prompt follows at once.',
    mode: 'terminal', files,
    turns: [
      {
        prompt: 'Write a story', outcome: 'cancelled', keys: [escape(2500)], pause: 0,
        steps: [{ tools: [read('notes.txt')] }, { text: 'Once, upon a time', streamFor: 60_000, end_is_known: true }],
      },
      { prompt: 'Run the job instead', steps: [{ tools: [timed('a', 1)] }, { text: 'Ran it.' }] },
    ],
  },
  'red-green': {
    about: 'A command fails beside one that passes. Then one passes that prints an old log with an exit code in it.',
    files: { 'old.log': 'Exit Code: 7\n' },
    turns: [{
      prompt: 'Make the tests pass',
      steps: [
        { tools: [shell('echo clean'), shell('sleep 1; echo 1 failed; exit 3', { ok: false, min_ms: 1000 })] },
        { tools: [shell('cat old.log')] },
        { text: 'They pass.' },
      ],
    }],
  },
  approvals: approvals(timed('a', 2, { approval_ms: 3000 }), timed('b', 1, { approval_ms: 5000 })),
  // Before 0.32 nothing tells a wait from the execution, so the truth has only their sum.
  'old-approvals': approvals(shell('sleep 2', { min_ms: 5000 }), shell('sleep 1', { min_ms: 3000 })),
  denied,
  'denied-private': { ...denied, about: `${denied.about} logPrompts is off.`, telemetry: { logPrompts: false } },
  'search-and-run': {
    about: 'A web search beside a command, and then another search.', files,
    turns: [{ prompt: 'Look it up', helperDelay: 1200, steps: [{ tools: [search('otlp'), timed('a', 2)] }, { tools: [search('spans')] }, { text: 'Found it.' }] }],
  },
  'quota-stop': {
    about: 'The quota runs out inside a turn, and the person answers the dialog with Stop.',
    mode: 'terminal', args: ['--yolo'], verdict: { complexity_score: 99 },
    turns: [
      { prompt: 'Read the notes', keys: [{ when: /Switch to /, after: 2000, key: 'Up' }, approve(0, /● \d\. Stop/)], steps: [{ tools: [read('notes.txt')] }, QUOTA] },
      hi,
    ],
  },
  'editor-steps': {
    about: 'ACP with automatic routing: three steps with tools, one of them a search, and a second turn.',
    mode: 'editor', args: ['--yolo'], files,
    turns: [
      {
        prompt: 'Fix the build', pause: 1500, helperDelay: 1200,
        steps: [{ tools: [read('notes.txt'), timed('a', 1)] }, { tools: [search('otlp')] }, { tools: [timed('b', 2), timed('c', 1)] }, { text: 'Fixed.' }],
      },
      { prompt: 'And the code?', steps: [{ tools: [read('src/main.py')] }, { text: 'It prints hi.' }] },
    ],
  },
  'type-ahead': {
    about: 'The next prompt is typed while a command runs, and waits for the turn to end.',
    mode: 'terminal', files,
    turns: [{
      prompt: 'Run the job', keys: [{ left: 3, after: 2000, text: 'Then read the notes' }],
      steps: [{ tools: [timed('a', 6)] }, { text: 'Ran it.' }, { opens: { prompt: 'Then read the notes' }, tools: [read('notes.txt')] }, { text: 'Friday.' }],
    }],
  },
  background: {
    about: 'A server is started in the background, and a command runs while it lives.', files,
    turns: [{
      prompt: 'Serve and test',
      steps: [{ tools: [{ name: 'run_shell_command', args: { command: 'sleep 4', is_background: true } }] }, { tools: [timed('a', 1)] }, { text: 'It serves.' }],
    }],
  },
};
