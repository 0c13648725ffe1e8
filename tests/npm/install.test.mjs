// The packages in the folder PACKAGES, as a user installs them: in a new home, with Node and no Rust.
import assert from 'node:assert/strict';
import { spawn, spawnSync } from 'node:child_process';
import { once } from 'node:events';
import fs from 'node:fs';
import { createServer } from 'node:net';
import { tmpdir } from 'node:os';
import { join, resolve } from 'node:path';
import { test } from 'node:test';
import { setTimeout as sleep } from 'node:timers/promises';

const APP = 'gemini-otel-interceptor';
const packages = fs.readdirSync(process.env.PACKAGES).map((file) => resolve(process.env.PACKAGES, file));
const launcherOnly = packages.filter((file) => !/linux|darwin/.test(file.split('/').pop()));

async function freePort() {
  const server = createServer().listen(0, '127.0.0.1');
  await once(server, 'listening');
  const { port } = server.address();
  server.close();
  return port;
}

async function newHome(t, tarballs) {
  const folder = fs.mkdtempSync(join(tmpdir(), 'a home '));
  t.after(() => fs.rmSync(folder, { recursive: true }));
  const tools = join(folder, 'tools');
  fs.mkdirSync(tools);
  for (const tool of ['node', 'npm', 'sh']) {
    const found = process.env.PATH.split(':').map((bin) => join(bin, tool)).find(fs.existsSync);
    fs.symlinkSync(found, join(tools, tool));
  }
  const port = await freePort();
  const prefix = join(folder, 'npm');
  const env = {
    HOME: folder,
    PATH: `${prefix}/bin:${tools}`,
    npm_config_update_notifier: 'false',
    GEMINI_OTEL_INTERCEPTOR_PORT: `${port}`,
    GEMINI_OTEL_INTERCEPTOR_FORWARD_BASE: 'none',
  };
  const run = (program, args, input) => spawnSync(program, args, { env, cwd: folder, encoding: 'utf8', input });
  const ok = (program, ...args) => {
    const ran = run(program, args);
    assert.equal(ran.status, 0, ran.stderr);
    return ran.stdout;
  };
  ok('npm', 'install', '--global', '--offline', '--no-audit', '--no-fund', '--prefix', prefix, ...tarballs);
  return { folder, prefix, env, run, ok, url: `http://127.0.0.1:${port}` };
}

async function serve(t, home, program) {
  const daemon = spawn(program, ['serve'], { env: home.env, stdio: 'ignore' });
  t.after(() => daemon.kill());
  while (!(await fetch(`${home.url}/health`).catch(() => false))) {
    assert.equal(daemon.exitCode, null);
    await sleep(20);
  }
  return daemon;
}

async function stop(daemon) {
  daemon.kill('SIGTERM');
  const [code] = await once(daemon, 'exit');
  assert.equal(code, 0);
}

test('a first trace within 30 s of starting the install', { timeout: 30_000 }, async (t) => {
  const home = await newHome(t, packages);
  const daemon = await serve(t, home, APP);
  home.ok(APP, 'import', '--example');
  assert.match(home.ok(APP, 'show', 'last'), /Turn 3/);
  assert.equal((await (await fetch(`${home.url}/api/sessions`)).text()).includes('example'), true);

  await stop(daemon);
  await assert.rejects(fetch(`${home.url}/health`));
  assert.equal(home.run(APP, ['no-such-command']).status, 2);
  assert.match(fs.readFileSync(join(home.prefix, `share/man/man1/${APP}.1`), 'utf8'), /\.SS setup/);
});

test('the service and the hooks work without the package and without Node', { timeout: 60_000 }, async (t) => {
  const home = await newHome(t, packages);
  home.ok(APP, 'setup', '--no-service');
  const [, program] = home.ok(APP, 'service', 'print', 'systemd').match(/^ExecStart="(.*?)"/m);
  fs.rmSync(home.prefix, { recursive: true });
  fs.rmSync(join(home.folder, 'tools/node'));

  const daemon = await serve(t, home, program);
  const settings = JSON.parse(fs.readFileSync(join(home.folder, '.gemini/settings.json'), 'utf8'));
  const hook = settings.hooks.AfterAgent[0].hooks[0].command;
  home.run('sh', ['-c', hook], JSON.stringify({ hook_event_name: 'AfterAgent', session_id: 's' }));
  const status = await (await fetch(`${home.url}/status`)).json();
  assert.equal(status.not_forwarded.logs.no_destination, 1);
  await stop(daemon);
});

test('without its binary the launcher says what to do', async (t) => {
  const home = await newHome(t, launcherOnly);
  const ran = home.run(APP, ['--version']);
  assert.equal(ran.status, 1);
  assert.match(ran.stderr, /is not installed.*--omit=optional/);
});
