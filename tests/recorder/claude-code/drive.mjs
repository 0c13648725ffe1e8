// node drive.mjs SCENARIO_FILE SCENARIO OUT
// Plays one scenario with the real Claude Code and writes its requests and the ground truth.
// Started by ../record or by a test, which supplies the home directory and the CLI.
// If the home directory has settings already, telemetry and hooks are left to those.
import { HOME, HOOK, ROOT, SYSTEM_PROMPT, existing, readArguments, record, write } from '../stage.mjs';
import { tap } from '../tap.mjs';
import { ScriptedModel } from './model.mjs';

const SETTINGS = `${HOME}/.claude/settings.json`;
const API_KEY = 'scripted';
/** None of these stops OpenTelemetry. */
const NO_REPORTING = { DISABLE_TELEMETRY: '1', DISABLE_ERROR_REPORTING: '1', DISABLE_AUTOUPDATER: '1' };

async function telemetryToTap({ protocol = 'http/json', hooks = [], telemetry }, requests) {
  return {
    hooks: Object.fromEntries(hooks.map((event) => [event, [{ hooks: [{ type: 'command', command: HOOK }] }]])),
    env: {
      CLAUDE_CODE_ENABLE_TELEMETRY: '1', OTEL_LOGS_EXPORTER: 'otlp', OTEL_METRICS_EXPORTER: 'otlp',
      OTEL_EXPORTER_OTLP_PROTOCOL: protocol,
      OTEL_EXPORTER_OTLP_ENDPOINT: `http://127.0.0.1:${await tap(protocol.split('/')[0], requests)}`,
      ...telemetry,
    },
  };
}

const { scenario, out } = await readArguments();
const model = new ScriptedModel();
const requests = [];
const telemetry = JSON.parse(existing(SETTINGS) ?? 'null') ?? await telemetryToTap(scenario, requests);
write(SETTINGS, JSON.stringify({ permissions: { allow: scenario.allow ?? ['Bash', 'Write'] }, ...telemetry }));
// What a person would have answered on the first start.
write(`${HOME}/.claude.json`, JSON.stringify({
  hasCompletedOnboarding: true,
  customApiKeyResponses: { approved: [API_KEY], rejected: [] },
  projects: { [ROOT]: { hasTrustDialogAccepted: true } },
}));

const args = ['--model', 'sonnet', '--permission-mode', 'default', '--system-prompt', SYSTEM_PROMPT, ...scenario.args ?? []];
const api = { ANTHROPIC_API_KEY: API_KEY, ANTHROPIC_BASE_URL: `http://127.0.0.1:${await model.listen()}` };
await record(scenario, model, {
  command: (turn) => ['claude', ...args, ...(turn ? [...turn.args ?? [], '-p', turn.command ?? turn.prompt] : [])],
  env: { ...process.env, ...api, ...NO_REPORTING, ...scenario.env },
  ready: /for shortcuts/,
  quit: '/exit',
}, requests, out);
