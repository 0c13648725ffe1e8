// node drive.mjs SCENARIO_FILE SCENARIO OUT
// Plays one scenario with the real Codex CLI and writes its requests and the ground truth.
// Started by ../record or by a test, which supplies the home directory and the CLI.
// If the home directory has settings already, telemetry and hooks are left to those.
import fs from 'node:fs';
import { HOME, ROOT, existing, readArguments, record, write } from '../stage.mjs';
import { tap } from '../tap.mjs';
import { ScriptedModel } from './model.mjs';

const SETTINGS = `${HOME}/.codex/config.toml`;
/** Codex makes no helper programs in a home directory that lies in TMPDIR, as a test's does. */
const TMPDIR = `${HOME}/tmp`;

function tomlValue(value) {
  if (Array.isArray(value)) return `[${value.map(tomlValue)}]`;
  return typeof value === 'object' ? `{ ${tomlEntries(value).join(', ')} }` : JSON.stringify(value);
}

function tomlEntries(table) {
  return Object.entries(table).map(([key, value]) => `${JSON.stringify(key)} = ${tomlValue(value)}`);
}

async function telemetryToTap({ protocol = 'json', metrics, traces, otel }, requests) {
  const endpoint = `http://127.0.0.1:${await tap(protocol === 'grpc' ? 'grpc' : 'http', requests)}`;
  const exporter = (signal) => (protocol === 'grpc' ? { 'otlp-grpc': { endpoint } } : { 'otlp-http': { endpoint: `${endpoint}/v1/${signal}`, protocol } });
  return tomlEntries({
    otel: {
      exporter: exporter('logs'),
      metrics_exporter: metrics ? exporter('metrics') : 'none',
      trace_exporter: traces ? exporter('traces') : 'none',
      ...(otel ?? { log_user_prompt: true, log_agent_responses: true }),
    },
  }).join('\n');
}

function settings(scenario, modelUrl) {
  return tomlEntries({
    model: 'gpt-6.2-sol', approval_policy: 'never', sandbox_mode: 'workspace-write', allow_login_shell: false,
    model_provider: 'scripted',
    model_providers: { scripted: { name: 'scripted', base_url: modelUrl, env_key: 'SCRIPTED_API_KEY', ...scenario.provider } },
    analytics: { enabled: false }, feedback: { enabled: false }, check_for_update_on_startup: false,
    features: { apps: false, plugins: false, daemon_updates: false },
    projects: { [ROOT]: { trust_level: 'trusted' } },
    ...scenario.config,
  }).join('\n');
}

const { scenario, out } = await readArguments();
const model = new ScriptedModel();
const requests = [];
const telemetry = existing(SETTINGS) ?? await telemetryToTap(scenario, requests);
write(SETTINGS, `${settings(scenario, `http://127.0.0.1:${await model.listen()}/v1`)}\n${telemetry}\n`);
fs.mkdirSync(TMPDIR, { recursive: true });

const { args = [] } = scenario;
// A one-shot run cannot ask a person to approve its hooks, so this flag stands for that approval.
const trust = scenario.untrusted ? [] : ['--dangerously-bypass-hook-trust'];
const oneShot = (turn) => ['codex', 'exec', '--strict-config', '--skip-git-repo-check', ...trust, ...args, ...turn.args ?? [], turn.prompt];
await record(scenario, model, {
  command: (turn) => (turn ? oneShot(turn) : ['codex', ...args]),
  env: { ...process.env, TMPDIR, SCRIPTED_API_KEY: 'scripted', ...scenario.env },
  ready: /Ask Codex|for shortcuts/,
}, requests, out);
