// node npm/pack.mjs OUT BINARY [PLATFORM=BINARY...]
//
// Writes the npm packages into the folder OUT: the launcher, and one package for each binary.
// BINARY is for this machine, and a PLATFORM is named like linux-arm64.
import { execFileSync } from 'node:child_process';
import { chmodSync, copyFileSync, mkdirSync, mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { dirname, join, resolve } from 'node:path';
import { fileURLToPath } from 'node:url';

const APP = 'gemini-otel-interceptor';
const PLATFORMS = ['linux-x64', 'linux-arm64', 'darwin-x64', 'darwin-arm64'];
const ROOT = dirname(dirname(fileURLToPath(import.meta.url)));

/**
 * @param {string} out
 * @param {object} manifest
 * @param {(folder: string) => void} addFiles
 */
function pack(out, manifest, addFiles) {
  const folder = mkdtempSync(join(tmpdir(), 'package-'));
  try {
    writeFileSync(join(folder, 'package.json'), JSON.stringify({ ...manifest, license: 'Apache-2.0' }, null, 2));
    copyFileSync(join(ROOT, 'LICENSE'), join(folder, 'LICENSE'));
    addFiles(folder);
    execFileSync('npm', ['pack', '--silent', '--pack-destination', resolve(out)], { cwd: folder, stdio: 'inherit' });
  } finally {
    rmSync(folder, { recursive: true });
  }
}

/**
 * @param {string} out
 * @param {string} version
 * @param {string} manPage
 */
function packLauncher(out, version, manPage) {
  const manifest = {
    name: APP,
    version,
    description: "Turns Gemini CLI's OpenTelemetry logs into exact Session → Turn → LLM/Tool traces",
    bin: { [APP]: 'launcher.cjs' },
    man: [`./${APP}.1`],
    engines: { node: '>=18' },
    // npm installs only the one whose `os` and `cpu` fit.
    optionalDependencies: Object.fromEntries(PLATFORMS.map((platform) => [`${APP}-${platform}`, version])),
  };
  pack(out, manifest, (folder) => {
    copyFileSync(join(ROOT, 'npm/launcher.cjs'), join(folder, 'launcher.cjs'));
    copyFileSync(join(ROOT, 'README.md'), join(folder, 'README.md'));
    writeFileSync(join(folder, `${APP}.1`), manPage);
  });
}

/**
 * @param {string} out
 * @param {string} version
 * @param {string} platform
 * @param {string} binary
 */
function packBinary(out, version, platform, binary) {
  const [os, cpu] = platform.split('-');
  const manifest = {
    name: `${APP}-${platform}`,
    version,
    description: `The binary of ${APP} for ${platform}`,
    os: [os],
    cpu: [cpu],
    libc: os === 'linux' ? ['glibc'] : undefined,
    // Yarn would otherwise leave it in a zip file, where it cannot be run.
    preferUnplugged: true,
  };
  pack(out, manifest, (folder) => {
    const copy = join(folder, 'bin', APP);
    mkdirSync(dirname(copy));
    copyFileSync(binary, copy);
    chmodSync(copy, 0o755);
  });
}

const [out, ownBinary, ...others] = process.argv.slice(2);
const binaries = [[`${process.platform}-${process.arch}`, ownBinary], ...others.map((word) => word.split(/=(.*)/))];
if (!binaries.every(([platform, binary]) => PLATFORMS.includes(platform) && binary)) {
  console.error(`usage: node npm/pack.mjs OUT BINARY [PLATFORM=BINARY...], for the platforms ${PLATFORMS.join(', ')}`);
  process.exit(2);
}

const [, version] = execFileSync(resolve(ownBinary), ['--version'], { encoding: 'utf8' }).trim().split(' ');
mkdirSync(out, { recursive: true });
packLauncher(out, version, execFileSync(resolve(ownBinary), ['man'], { encoding: 'utf8' }));
for (const [platform, binary] of binaries) {
  packBinary(out, version, platform, binary);
}
