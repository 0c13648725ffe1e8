// node drive.mjs SCENARIO_FILE SCENARIO OUT
// Plays one scenario with the real Gemini CLI and writes its requests and the ground truth.
// Started by ../record or by a test, which supplies the home directory and the CLI.
// With DAEMON set, the CLI reports to that URL. Settings that are in the home directory already win.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import fs from 'node:fs';
import path from 'node:path';
import { createInterface } from 'node:readline';
import { setTimeout as sleep } from 'node:timers/promises';
import { HOME, ROOT, SYSTEM_PROMPT, existing, headless, readArguments, saveRequests, saveTruth, terminal, until, write, writeFiles } from '../stage.mjs';
import { tap } from '../tap.mjs';
import { ScriptedModel } from './model.mjs';

function writeSettings(scenario, protocol, otlpEndpoint) {
  const file = `${HOME}/.gemini/settings.json`;
  write(file, JSON.stringify({
    security: { auth: { selectedType: scenario.vertex ? 'vertex-ai' : 'gemini-api-key' }, folderTrust: { enabled: false } },
    privacy: { usageStatisticsEnabled: false },
    general: { enableAutoUpdate: false, disableAutoUpdate: true, disableUpdateNag: true, enableAutoUpdateNotification: false },
    tools: { useRipgrep: false },
    ...scenario.settings,
    telemetry: { enabled: true, target: 'local', otlpEndpoint, ...(protocol === 'http' && { otlpProtocol: 'http' }), ...scenario.telemetry },
    ...JSON.parse(existing(file) ?? '{}'),
  }));
}

function describeCli(scenario, modelUrl) {
  const api = scenario.vertex
    ? { GOOGLE_API_KEY: 'scripted', GEMINI_API_KEY: undefined, GOOGLE_VERTEX_BASE_URL: modelUrl }
    : { GEMINI_API_KEY: 'scripted', GOOGLE_GEMINI_BASE_URL: modelUrl };
  const systemPrompt = scenario.stockSystemPrompt ? {} : { GEMINI_SYSTEM_MD: `${HOME}/system.md` };
  return {
    env: { ...process.env, ...api, ...systemPrompt, ...scenario.env },
    ready: /Type your message/,
    command(turn) {
      const prompt = turn && !turn.onlyStdin ? ['-p', turn.prompt] : [];
      return ['gemini', ...scenario.args ?? ['-m', 'gemini-2.5-pro', '--yolo'], ...turn?.args ?? [], ...prompt];
    },
  };
}

/** An editor's side of the Agent Client Protocol. It answers requests for permission from a list. */
class Editor {
  #waiting = new Map();

  constructor(cli, permissions) {
    this.cli = cli;
    this.permissions = permissions;
    createInterface({ input: cli.stdout }).on('line', (line) => line.startsWith('{') && this.#receive(JSON.parse(line)));
  }

  send(message) { this.cli.stdin.write(`${JSON.stringify({ jsonrpc: '2.0', ...message })}\n`); }

  ask(method, params) {
    return new Promise((done) => {
      const id = this.#waiting.size + 1;
      this.#waiting.set(id, done);
      this.send({ id, method, params });
    });
  }

  async #receive({ id, method, params, result }) {
    if (!method) this.#waiting.get(id)?.(result);
    if (method !== 'session/request_permission') return;
    const { after, kind } = this.permissions.shift();
    const { optionId } = params.options.find((option) => option.kind === kind);
    await sleep(after);
    this.send({ id, result: { outcome: { outcome: 'selected', optionId } } });
  }
}

async function editor({ turns }, model, { command, env }) {
  const [program, ...args] = command();
  const cli = spawn(program, [...args, '--experimental-acp'], { cwd: ROOT, env, stdio: ['pipe', 'pipe', 'inherit'] });
  const client = new Editor(cli, turns.flatMap((turn) => turn.permissions ?? []));
  await client.ask('initialize', { protocolVersion: 1, clientCapabilities: {} });
  const sessions = [];
  for (const turn of turns) {
    sessions[turn.session ?? 0] ??= await client.ask('session/new', { cwd: ROOT, mcpServers: [] });
    const { sessionId } = sessions[turn.session ?? 0];
    if (turn.background) model.beside(turn);
    else model.begin(turn);
    const answered = client.ask('session/prompt', { sessionId, prompt: [{ type: 'text', text: turn.prompt }] });
    if (turn.cancelAfter) {
      await until('the last step', () => model.remaining === 0);
      await sleep(turn.cancelAfter);
      client.send({ method: 'session/cancel', params: { sessionId } });
    }
    if (!turn.background) await answered;
    await sleep(turn.pause ?? 6000);
  }
  cli.stdin.end();
  await Promise.race([once(cli, 'exit'), sleep(8000)]);
}

/** A tool with a `stamp` wrote the time to that file, first when it started and last when it ended. */
function readStamps(tools) {
  for (const tool of tools) {
    const file = `${ROOT}/${tool.stamp}.stamp`;
    if (!tool.stamp || !fs.existsSync(file)) continue;
    const times = fs.readFileSync(file, 'utf8').trim().split('\n').map(Number);
    tool.start_ms = times[0];
    tool.end_ms = times.at(-1);
  }
}

function saveKeptFiles(out, scenario) {
  for (const file of scenario.keep ?? []) {
    if (fs.existsSync(`${ROOT}/${file}`)) fs.copyFileSync(`${ROOT}/${file}`, `${out}.${file}`);
  }
  if (scenario.keepChats) fs.cpSync(`${HOME}/.gemini/tmp`, `${out}.chats`, { recursive: true });
}

const { scenario, out } = await readArguments();
const protocol = scenario.protocol ?? 'http';
const requests = [];
const model = new ScriptedModel(scenario.verdict);
const cli = describeCli(scenario, `http://127.0.0.1:${await model.listen()}`);
writeSettings(scenario, protocol, process.env.DAEMON ?? `http://127.0.0.1:${await tap(protocol, requests)}`);
write(`${HOME}/system.md`, SYSTEM_PROMPT);
writeFiles(scenario);

if (scenario.before) {
  await headless({ turns: scenario.before }, model, cli);
  model.begin({ session: null });
}
await { headless, terminal, editor }[scenario.mode ?? 'headless'](scenario, model, cli);
await sleep(300);

const outfile = scenario.telemetry?.outfile;
if (outfile) fs.copyFileSync(outfile, `${out}.telemetry.log`);
else saveRequests(out, requests);
readStamps(model.tools);
saveKeptFiles(out, scenario);
saveTruth(out, scenario, model);
console.log(`${path.basename(out)}: ${requests.length} requests, ${model.calls.length} model calls, ${model.tools.length} tool calls`);
process.exit(0);
