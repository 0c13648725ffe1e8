// Plays one scenario with the real Gemini CLI and writes its requests and the ground truth.
// Started by ./record or by a test, which supplies the home directory and the CLI.
// With DAEMON set, the CLI reports to that URL. Settings that are in the home directory already win.
import { execFileSync, spawn } from 'node:child_process';
import { once } from 'node:events';
import fs from 'node:fs';
import path from 'node:path';
import { createInterface } from 'node:readline';
import { setTimeout as sleep } from 'node:timers/promises';
import { pathToFileURL } from 'node:url';
import { ScriptedModel } from './model.mjs';
import { tap } from './tap.mjs';

const [scenarioFile, name, out] = process.argv.slice(2);
const scenario = (await import(pathToFileURL(scenarioFile))).default[name];
const HOME = process.env.HOME;
const cwd = `${HOME}/project`;
const model = new ScriptedModel();
const requests = [];
const turns = [];

function write(file, text) {
  fs.mkdirSync(path.dirname(file), { recursive: true });
  fs.writeFileSync(file, text);
}

const protocol = scenario.protocol ?? 'http';
const settingsFile = `${HOME}/.gemini/settings.json`;
const setUp = fs.existsSync(settingsFile) ? JSON.parse(fs.readFileSync(settingsFile)) : {};
write(settingsFile, JSON.stringify({
  security: { auth: { selectedType: 'gemini-api-key' }, folderTrust: { enabled: false } },
  privacy: { usageStatisticsEnabled: false },
  general: { enableAutoUpdate: false, disableAutoUpdate: true, disableUpdateNag: true, enableAutoUpdateNotification: false },
  tools: { useRipgrep: false },
  ...scenario.settings,
  telemetry: {
    enabled: true, target: 'local', otlpEndpoint: process.env.DAEMON ?? `http://127.0.0.1:${await tap(protocol, requests)}`,
    ...(protocol === 'http' && { otlpProtocol: 'http' }), ...scenario.telemetry,
  },
  ...setUp,
}));
write(`${HOME}/system.md`, 'You are a careful coding assistant.');
for (const [file, text] of Object.entries({ 'notes.txt': 'Ship on Friday.\n', 'src/main.py': 'print("hi")\n', ...scenario.files })) write(`${cwd}/${file}`, text);
const env = {
  ...process.env, GEMINI_API_KEY: 'scripted', GOOGLE_GEMINI_BASE_URL: `http://127.0.0.1:${await model.listen()}`,
  ...(!scenario.stockSystemPrompt && { GEMINI_SYSTEM_MD: `${HOME}/system.md` }), ...scenario.env,
};
const args = scenario.args ?? ['-m', 'gemini-2.5-pro', '--yolo'];

function begin(turn) {
  const session = turn.session ?? 0;
  const number = turn.command ? null : turns.filter((t) => t.session === session).length + 1;
  if (number) turns.push({ session, turn: number, prompt: turn.prompt, start_ms: Date.now() });
  model.begin(session, number, turn);
}

async function until(what, holds, limit = 120_000) {
  for (const start = Date.now(); !holds(); await sleep(100)) {
    if (Date.now() - start > limit) throw new Error(`timed out waiting for ${what}`);
  }
}

async function headless() {
  for (const turn of scenario.turns) {
    begin(turn);
    const cli = spawn('gemini', [...args, ...(turn.args ?? []), '-p', turn.prompt], { cwd, env, detached: true, stdio: ['ignore', 'inherit', 'inherit'] });
    const exited = once(cli, 'exit');
    if (turn.killAfter) {
      await until('the last step', () => model.remaining === 0);
      await sleep(turn.killAfter);
      process.kill(-cli.pid, 'SIGKILL');
    }
    await exited;
  }
}

async function terminal() {
  const tmux = (...words) => execFileSync('tmux', ['-S', `${HOME}/tmux`, ...words], { cwd, env, stdio: 'pipe' }).toString();
  const screen = () => tmux('capture-pane', '-p');
  const type = async (text) => { tmux('send-keys', '-l', text); await sleep(900); tmux('send-keys', 'Enter'); };
  const alive = () => { try { tmux('has-session'); return true; } catch { return false; } };
  tmux('new-session', '-d', '-x', '150', '-y', '60', 'gemini', ...args);
  try {
    await until('the prompt', () => /Type your message/.test(screen()));
    await sleep(3000);
    for (const turn of scenario.turns) {
      begin(turn);
      await type(turn.command ?? turn.prompt);
      for (const { when, after, key } of turn.keys ?? []) {
        await until(when ?? 'the last step', () => (when ? when.test(screen()) : model.remaining === 0));
        await sleep(after);
        tmux('send-keys', key);
        await sleep(1200);
      }
      await until('the turn', () => model.remaining === 0 && !model.busy);
      await sleep(turn.pause ?? 2500);
    }
    await type('/quit');
    await until('the exit', () => !alive(), 30_000);
  } catch (error) {
    console.error(screen());
    tmux('kill-server');
    throw error;
  }
}

/** As an editor drives the CLI, through the Agent Client Protocol. */
async function editor() {
  const cli = spawn('gemini', [...args, '--experimental-acp'], { cwd, env, stdio: ['pipe', 'pipe', 'inherit'] });
  const waiting = new Map();
  createInterface({ input: cli.stdout }).on('line', (line) => {
    const message = line.startsWith('{') ? JSON.parse(line) : {};
    if (!message.method) waiting.get(message.id)?.(message.result);
  });
  const ask = (method, params) => new Promise((done) => {
    waiting.set(waiting.size + 1, done);
    cli.stdin.write(`${JSON.stringify({ jsonrpc: '2.0', id: waiting.size, method, params })}\n`);
  });
  await ask('initialize', { protocolVersion: 1, clientCapabilities: {} });
  const { sessionId } = await ask('session/new', { cwd, mcpServers: [] });
  for (const turn of scenario.turns) {
    begin(turn);
    await ask('session/prompt', { sessionId, prompt: [{ type: 'text', text: turn.prompt }] });
    await sleep(turn.pause ?? 6000);
  }
  cli.stdin.end();
  await Promise.race([once(cli, 'exit'), sleep(8000)]);
}

await { headless, terminal, editor }[scenario.mode ?? 'headless']();
await sleep(300);
const outfile = scenario.telemetry?.outfile;
if (outfile) fs.copyFileSync(outfile, `${out}.telemetry.log`);
else write(`${out}.requests.jsonl`, requests.map((request) => `${JSON.stringify(request)}\n`).join(''));
const rows = (list) => `[\n${list.map((row) => `  ${JSON.stringify(row)}`).join(',\n')}\n ]`;
write(`${out}.truth.json`, `{"about": ${JSON.stringify(scenario.about)},\n "turns": ${rows(turns)},\n "calls": ${rows(model.calls)},\n "tools": ${rows(model.tools)}}\n`);
console.log(`${name}: ${requests.length} requests, ${model.calls.length} model calls, ${model.tools.length} tool calls`);
process.exit(0);
