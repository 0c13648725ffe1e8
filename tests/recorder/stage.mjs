// What the drivers of all agents share: the ledger, the two ways of playing a scenario, and the output files.
//
// A driver describes its CLI with `command(turn)`, which gives the program and its arguments, `env`,
// and `ready`, a pattern that is on the screen once the CLI takes input.
import { execFileSync, spawn } from 'node:child_process';
import { once } from 'node:events';
import fs from 'node:fs';
import http from 'node:http';
import path from 'node:path';
import { buffer } from 'node:stream/consumers';
import { setTimeout as sleep } from 'node:timers/promises';

export const HOME = process.env.HOME;
export const ROOT = `${HOME}/project`;

export function write(file, text) {
  fs.mkdirSync(path.dirname(file), { recursive: true });
  fs.writeFileSync(file, text);
}

export async function until(what, holds, limit = 120_000) {
  for (const start = Date.now(); !holds(); await sleep(100)) {
    if (Date.now() - start > limit) throw new Error(`timed out waiting for ${what}`);
  }
}

/**
 * The script of a model, and its ledger of what happened, which is the ground truth.
 * A subclass adds the wire format, as `serve(body, res, url)`.
 */
export class Ledger {
  turns = [];
  calls = [];
  tools = [];
  keys = [];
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
    const server = http.createServer(async (req, res) => this.serve(await buffer(req), res, req.url));
    return new Promise((done) => server.listen(0, '127.0.0.1', () => done(server.address().port)));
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
    await exited;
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

  async enter(text) {
    this.tmux('send-keys', '-l', text);
    await sleep(900);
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
export async function terminal({ turns }, model, { command, env, ready }) {
  const tty = new Terminal(env);
  tty.tmux('new-session', '-d', '-x', '150', '-y', '60', ...command());
  try {
    await until('the prompt', () => ready.test(tty.screen));
    await sleep(3000);
    for (const turn of turns) {
      model.begin(turn);
      await tty.enter(turn.command ?? turn.prompt);
      for (const key of turn.keys ?? []) await press(tty, model, key);
      await until('the turn', () => model.remaining === 0 && !model.busy);
      await sleep(turn.pause ?? 2500);
    }
    await tty.enter('/quit');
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

export function saveTruth(out, scenario, { turns, calls, tools, keys }) {
  const lists = { turns, calls, tools, ...(keys.length > 0 && { keys }) };
  const fields = Object.entries(lists).map(([name, rows]) => `"${name}": ${table(rows)}`);
  write(`${out}.truth.json`, `{"about": ${JSON.stringify(scenario.about)},\n ${fields.join(',\n ')}}\n`);
}
