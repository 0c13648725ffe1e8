// A daemon with a home folder of its own, and headless Chromium.
import { execFileSync, spawn } from 'node:child_process';
import { once } from 'node:events';
import fs from 'node:fs';
import os from 'node:os';
import path from 'node:path';
import { createInterface } from 'node:readline';
import { setTimeout } from 'node:timers/promises';
import { fileURLToPath } from 'node:url';
import zlib from 'node:zlib';
import { chromium } from 'playwright-core';

export const inProject = (file) => fileURLToPath(new URL(`../../${file}`, import.meta.url));
const PROGRAM = process.env.INTERCEPTOR ?? inProject('target/debug/gemini-otel-interceptor');

export function launch() {
  const executablePath = process.env.CHROMIUM ?? execFileSync('sh', ['-c', 'command -v chromium']).toString().trim();
  const offline = ['--disable-quic', '--no-first-run', '--disable-background-networking', '--disable-component-update', '--disable-sync'];
  return chromium.launch({ executablePath, args: ['--disable-gpu', ...offline] });
}

export async function startDaemon(...flags) {
  const home = fs.mkdtempSync(path.join(os.tmpdir(), 'viewer-'));
  const env = { HOME: home, GEMINI_OTEL_INTERCEPTOR_FORWARD_BASE: 'none' };
  const child = spawn(PROGRAM, ['--port', '0', ...flags], { env, stdio: ['ignore', 'pipe', 'ignore'] });
  const exited = once(child, 'exit');
  process.on('exit', () => child.kill());
  const [greeting] = await once(createInterface({ input: child.stdout }), 'line');
  const url = greeting.match(/http:\S+/)[0];
  const run = (...words) => execFileSync(PROGRAM, [...words, '--port', new URL(url).port], { env });
  async function post(route, body) {
    const response = await fetch(url + route, { method: 'POST', headers: { 'content-type': 'application/json' }, body: JSON.stringify(body) });
    if (!response.ok) throw new Error(await response.text());
  }
  function send(records) {
    const common = { 'session.id': 'live', prompt_id: 'live########0', interactive: true, role: 'main', model: 'gemini-2.5-pro' };
    const logRecords = records.map(({ at, name, more }) => ({
      timeUnixNano: `${at}000000`,
      attributes: attributes({ ...common, 'event.name': `gemini_cli.${name}`, ...more }),
    }));
    const resource = { attributes: attributes({ 'service.name': 'gemini-cli', 'host.name': os.hostname() }) };
    return post('/v1/logs', { resourceLogs: [{ resource, scopeLogs: [{ logRecords }] }] });
  }
  return {
    url,
    run,
    /** Imports a capture, and gives the id of its first session. */
    async load(name) {
      const requests = zlib.gunzipSync(fs.readFileSync(inProject(`tests/fixtures/gemini-cli/${name}-0.72.0.requests.jsonl.gz`)));
      const bodies = requests.toString().trimEnd().split('\n').map((line) => JSON.parse(line).body);
      fs.writeFileSync(`${home}/${name}.jsonl`, bodies.join('\n'));
      run('import', `${home}/${name}.jsonl`);
      return bodies.join().match(/"session\.id","value":\{"stringValue":"([^"]+)/)[1];
    },
    /** Sends one log record of session `live`, timed now. */
    log: (name, more) => send([{ at: Date.now(), name, more }]),
    /** Sends a script's records. With a project, the session then ends in that folder. Gives its id. */
    async play(script, project, branch) {
      await send(script.records.splice(0));
      if (!project) return script.id;
      const cwd = path.resolve(home, project);
      if (branch) {
        fs.mkdirSync(`${cwd}/.git`, { recursive: true });
        fs.writeFileSync(`${cwd}/.git/HEAD`, `ref: refs/heads/${branch}\n`);
      }
      await post('/notify', { hook_event_name: 'SessionEnd', session_id: script.id, cwd });
      // The branch is read when the session is sent.
      while ((await (await fetch(`${url}/api/sessions/${script.id}`)).json()).session.live) await setTimeout(10);
      return script.id;
    },
    async stop() {
      child.kill();
      await exited;
      fs.rmSync(home, { recursive: true, force: true });
    },
  };
}

function attributes(all) {
  const typed = (value) => ({ boolean: { boolValue: value }, number: { intValue: value }, string: { stringValue: value } })[typeof value];
  return Object.entries(all).map(([key, value]) => ({ key, value: typed(value) ?? { stringValue: JSON.stringify(value) } }));
}
