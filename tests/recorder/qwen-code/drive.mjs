// node drive.mjs SCENARIO_FILE SCENARIO OUT
// Plays one scenario with the real Qwen Code and writes its requests and the ground truth.
// Started by ../record or by a test, which supplies the home directory and the CLI.
// If the home directory has settings already, telemetry and hooks are left to those.
import { HOME, SYSTEM_PROMPT, existing, readArguments, record, write } from '../stage.mjs';
import { tap } from '../tap.mjs';
import { ScriptedModel } from './model.mjs';

const SETTINGS = `${HOME}/.qwen/settings.json`;
const SYSTEM_PROMPT_FILE = `${HOME}/.qwen/scripted-system.md`;

async function telemetryToTap({ protocol = 'http', telemetry }, requests) {
  const otlpEndpoint = `http://127.0.0.1:${await tap(protocol, requests)}`;
  return { telemetry: { enabled: true, otlpEndpoint, ...(protocol === 'http' && { otlpProtocol: 'http' }), ...telemetry } };
}

const { scenario, out } = await readArguments();
const model = new ScriptedModel();
const requests = [];
const telemetry = JSON.parse(existing(SETTINGS) ?? 'null') ?? await telemetryToTap(scenario, requests);
write(SETTINGS, JSON.stringify({
  security: { auth: { selectedType: 'openai' }, folderTrust: { enabled: false } },
  privacy: { usageStatisticsEnabled: false },
  general: { enableAutoUpdate: false },
  tools: { useRipgrep: false },
  model: { name: 'qwen3-coder-plus' },
  ...scenario.settings,
  ...telemetry,
}));
write(SYSTEM_PROMPT_FILE, SYSTEM_PROMPT);

const { args = ['--yolo'] } = scenario;
const api = { OPENAI_API_KEY: 'scripted', OPENAI_BASE_URL: `http://127.0.0.1:${await model.listen()}/v1` };
await record(scenario, model, {
  command: (turn) => ['qwen', ...args, ...(turn ? [...turn.args ?? [], '-p', turn.prompt] : [])],
  env: { ...process.env, ...api, QWEN_SYSTEM_MD: SYSTEM_PROMPT_FILE, ...scenario.env },
  ready: /Type your message/,
}, requests, out);
