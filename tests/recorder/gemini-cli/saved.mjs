// Scenarios whose saved chats are kept beside their telemetry.
import rough from './rough.mjs';
import scenarios, { read, shell } from './scenarios.mjs';

const kept = (scenario) => ({ ...scenario, keepChats: true });

export default {
  'saved-tools': kept(scenarios.tools),
  'saved-subagents': kept(scenarios.subagents),
  'saved-resume': kept(scenarios.resume),
  'saved-fallback': kept(rough.fallback),
  'saved-chat': kept({
    about: 'Interactive: a command that fails, a file named with @, /compress and /clear.',
    mode: 'terminal',
    turns: [
      { prompt: 'Run the tests', steps: [{ tools: [shell('exit 3', { ok: false })] }, { text: 'They fail.' }] },
      { prompt: 'Explain @notes.txt to me', steps: [{ tools: [read('src/main.py')] }, { text: 'It sets a date.' }] },
      { command: '/compress' },
      { prompt: 'Just say hi', steps: [{ text: 'Hi.' }] },
      { command: '/clear' },
      { session: 1, prompt: 'Start afresh', steps: [{ text: 'Ready.' }] },
    ],
  }),
};
