#!/usr/bin/env node
// Runs the binary that npm has installed for this platform, in a package of its own.
'use strict';

const { spawn } = require('node:child_process');

const APP = 'gemini-otel-interceptor';
/** @type {NodeJS.Signals[]} */
const PASSED_ON = ['SIGINT', 'SIGTERM', 'SIGHUP'];

/**
 * @param {string} message
 * @returns {never}
 */
function fail(message) {
  console.error(`error: ${message}`);
  process.exit(1);
}

/** @returns {string} */
function findBinary() {
  const name = `${APP}-${process.platform}-${process.arch}`;
  try {
    return require.resolve(`${name}/bin/${APP}`);
  } catch {
    fail(
      `the package ${name} is not installed. There are binaries for macOS, and for Linux with glibc, on x64 and arm64. ` +
        'On those, install again without --omit=optional; elsewhere, build with cargo.',
    );
  }
}

const binary = findBinary();
const child = spawn(binary, process.argv.slice(2), { stdio: 'inherit' });
for (const signal of PASSED_ON) {
  process.on(signal, () => child.kill(signal));
}
child.on('error', (error) => fail(`cannot run ${binary}: ${error.message}; install the package again`));
child.on('exit', (code, signal) => {
  process.exitCode = code ?? 1;
  if (signal) {
    // End as the binary did, so that a shell sees the signal.
    process.removeAllListeners(signal);
    process.kill(process.pid, signal);
  }
});
