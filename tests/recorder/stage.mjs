// What the drivers of all agents share: the ledger, the two ways of playing a scenario, and the output files.
//
// A driver describes its CLI with `command(turn)`, which gives the program and its arguments, `env`,
// `ready`, a pattern that is on the screen once the CLI takes input, and `quit`, if that command is not /quit.
import { execFileSync, spawn } from 'node:child_process';
import { once } from 'node:events';
import fs from 'node:fs';
import http from 'node:http';
import path from 'node:path';
import { buffer } from 'node:stream/consumers';
import { setTimeout as sleep } from 'node:timers/promises';
import { pathToFileURL } from 'node:url';

export const HOME = process.env.HOME;
export const ROOT = `${HOME}/project`;
/** A command for hooks: it notes the time and its input, which is its argument or else its stdin. */
export const HOOK = `${HOME}/hook`;
export const SYSTEM_PROMPT = 'You are a careful coding assistant.';

export function write(file, text, options) {
  fs.mkdirSync(path.dirname(file), { recursive: true });
  fs.writeFileSync(file, text, options);
}

/** The text of a file that a test's `setup` may have written. */
export function existing(file) {
  return fs.existsSync(file) ? fs.readFileSync(file, 'utf8') : undefined;
}

/** A driver's arguments: SCENARIO_FILE SCENARIO OUT. */
export async function readArguments() {
  const [file, name, out] = process.argv.slice(2);
  const scenario = (await import(pathToFileURL(file))).default[name];
  if (!scenario) throw new Error(`${file} has no scenario ${name}`);
  return { scenario, out };
}

export async function until(what, holds, limit = 120_000) {
  for (const start = Date.now(); !holds(); await sleep(100)) {
    if (Date.now() - start > limit) throw new Error(`timed out waiting for ${what}`);
  }
}

/**
 * The script of a model, and its ledger of what happened, which is the ground truth.
 * A subclass adds the wire format, as `serve(body, res, url)`, and may listen to more on `server`.
 */
export class Ledger {
  turns = [];
  calls = [];
  tools = [];
  keys = [];
  /** The exit code of each one-shot run. */
  exits = [];
  server = http.createServer(async (req, res) => this.serve(await buffer(req), res, req.url));
  /** The session and the turn that calls belong to. */
  position = { session: 0, turn: null };
  #steps = [];
  #agents = {};

  /** Notes a turn, and gives its position. A slash command is no turn. `outcome` is how the scenario makes it end. */
  openTurn({ session = 0, prompt, command, outcome }) {
    if (command || prompt === undefined) return { session, turn: null };
    const turn = this.turns.filter((earlier) => earlier.session === session).length + 1;
    this.turns.push({ session, turn, prompt, start_ms: Date.now(), outcome });
    return { session, turn };
  }

  /** Calls served from now on belong to this turn, and are answered with its steps. */
  begin(turn) {
    this.position = this.openTurn(turn);
    this.#steps = [...turn.steps ?? []];
    this.#agents = structuredClone(turn.agents ?? {});
  }

  get remaining() { return this.#steps.length; }
  get busy() { return this.calls.some((call) => call.end_ms === undefined); }
  get agents() { return Object.keys(this.#agents); }

  listen() {
    return new Promise((done) => this.server.listen(0, '127.0.0.1', () => done(this.server.address().port)));
  }

  /** The next step of that subagent, or of the main agent. */
  next(agent) { return (agent ? this.#agents[agent] : this.#steps)?.shift() ?? { text: 'Unscripted.' }; }

  /** Notes the start of a model call. Gives the call and its serial number. */
  open(facts) {
    const call = { ...this.position, agent: null, utility: false, ...facts, start_ms: Date.now() };
    return [call, this.calls.push(call)];
  }

  close(call, outcome, more) { Object.assign(call, { end_ms: Date.now(), outcome, ...more }); }

  /** No two calls share an input count, so the count identifies the call's span. */
  tokens(call, serial, leastInput = 1000) {
    return { input: leastInput + 137 * serial, output: 20 + serial, cached: serial > 2 ? 512 : 0, thoughts: call.utility ? 0 : 30 + serial };
  }

  /** Notes a tool that a call asked for. */
  asked({ session, turn, agent }, tokens, { name, ok = true, min_ms = 0, cancelled, approval_ms }, more) {
    this.tools.push({ session, turn, agent, name, ok, min_ms, requested_by: tokens.input, cancelled, approval_ms, ...more });
  }
}

export function writeFiles(scenario) {
  const files = { 'notes.txt': 'Ship on Friday.\n', 'src/main.py': 'print("hi")\n', ...scenario.files };
  for (const [file, text] of Object.entries(files)) write(`${ROOT}/${file}`, text);
  for (const [file, text] of Object.entries(scenario.homeFiles ?? {})) write(`${HOME}/${file}`, text);
}

/** One process a turn. */
export async function headless({ turns }, model, { command, env }) {
  for (const turn of turns) {
    model.begin(turn);
    const [program, ...args] = command(turn);
    const stdio = [turn.stdin ? 'pipe' : 'ignore', 'inherit', 'inherit'];
    const cli = spawn(program, args, { cwd: ROOT, env, detached: true, stdio });
    cli.stdin?.end(turn.stdin);
    const exited = once(cli, 'exit');
    if (turn.killAfter) {
      await until('the last step', () => model.remaining === 0);
      await sleep(turn.killAfter);
      process.kill(-cli.pid, turn.signal ?? 'SIGKILL');
    }
    const [code] = await exited;
    model.exits.push(code);
  }
}

/** A terminal of its own, in tmux. */
class Terminal {
  constructor(env) { this.env = env; }

  tmux(...words) {
    return execFileSync('tmux', ['-S', `${HOME}/tmux`, ...words], { cwd: ROOT, env: this.env, stdio: 'pipe' }).toString();
  }

  get screen() { return this.tmux('capture-pane', '-p'); }

  get isOpen() {
    try {
      this.tmux('has-session');
      return true;
    } catch {
      return false;
    }
  }

  /** `entering` is called just before Enter is pressed. */
  async enter(text, entering) {
    // After a cancel, some CLIs put the last prompt back.
    this.tmux('send-keys', 'C-u');
    await sleep(200);
    this.tmux('send-keys', '-l', text);
    await sleep(900);
    entering?.();
    this.tmux('send-keys', 'Enter');
  }
}

/** Presses a key or enters a text, once `when` is on the screen, or else once only `left` steps remain. */
async function press(tty, model, { when, left = 0, after = 0, key, text }) {
  await until(when ?? 'the last step', () => (when ? when.test(tty.screen) : model.remaining <= left));
  await sleep(after);
  model.keys.push({ key: key ?? text, at_ms: Date.now() });
  if (text) await tty.enter(text);
  else tty.tmux('send-keys', key);
  await sleep(1200);
}

/** One process for all turns, as a person uses it. */
export async function terminal({ turns, keys = [] }, model, { command, env, ready, quit = '/quit' }) {
  const tty = new Terminal(env);
  tty.tmux('new-session', '-d', '-x', '150', '-y', '60', ...command());
  try {
    for (const key of keys) await press(tty, model, key);
    await until('the prompt', () => ready.test(tty.screen));
    await sleep(3000);
    for (const turn of turns) {
      await tty.enter(turn.command ?? turn.prompt, () => model.begin(turn));
      for (const key of turn.keys ?? []) await press(tty, model, key);
      await until('the turn', () => model.remaining === 0 && !model.busy);
      await sleep(turn.pause ?? 2500);
    }
    await tty.enter(quit);
    await until('the exit', () => !tty.isOpen, 30_000);
  } catch (error) {
    console.error(tty.screen);
    tty.tmux('kill-server');
    throw error;
  }
}

export function saveRequests(out, requests) {
  write(`${out}.requests.jsonl`, requests.map((request) => `${JSON.stringify(request)}\n`).join(''));
}

/** A JSON array with a line for each row. */
function table(rows) {
  return `[\n${rows.map((row) => `  ${JSON.stringify(row)}`).join(',\n')}\n ]`;
}

export function saveTruth(out, scenario, { turns, calls, tools, keys, exits }) {
  const lists = { turns, calls, tools, ...(keys.length > 0 && { keys }), ...(exits.length > 0 && { exits }) };
  const fields = Object.entries(lists).map(([name, rows]) => `"${name}": ${table(rows)}`);
  write(`${out}.truth.json`, `{"about": ${JSON.stringify(scenario.about)},\n ${fields.join(',\n ')}}\n`);
}

/** Plays the scenario, saves what came of it, and exits. `linger` is how long requests may still come after the CLI's exit. */
export async function record(scenario, model, cli, requests, out) {
  const noteInput = String.raw`printf '{"at_ms":%s,"input":%s}\n' "$(date +%s%3N)" "$input" >>"$0.jsonl"`;
  write(HOOK, `#!/bin/sh\ninput=\${1:-$(cat)}\n${noteInput}\n`, { mode: 0o755 });
  writeFiles(scenario);
  await { headless, terminal }[scenario.mode ?? 'headless'](scenario, model, cli);
  await sleep(scenario.linger ?? 300);

  saveRequests(out, requests);
  if (fs.existsSync(`${HOOK}.jsonl`)) fs.copyFileSync(`${HOOK}.jsonl`, `${out}.hooks.jsonl`);
  saveTruth(out, scenario, model);
  console.log(`${path.basename(out)}: ${requests.length} requests, ${model.calls.length} model calls, ${model.tools.length} tool calls`);
  process.exit(0);
}
