// node fixture.mjs FOLDER CAPTURE...
// Copies captures into a folder such as tests/fixtures/codex, gzipped, with their truth and hook files, and with the
// prose that the agent's vendor wrote blanked out. No record is left out.
// A capture's folder of saved chats, NAME.chats, becomes one file with the capture's requests and truth in it.
import fs from 'node:fs';
import path from 'node:path';
import { gunzipSync, gzipSync } from 'node:zlib';

/** Attributes that hold nothing but the vendor's prose. */
const KEYS = String.raw`gen_ai\.(?:system_instructions|tool\.definitions|tool\.description|agent\.description)`;
/** Prose from these words to the end of the line. */
const LINES = [
  'This is the Gemini CLI', "Today's date is", 'Here is the folder structure', 'Showing up to', 'Generate a new <state',
  'First, reason in your', 'Critically evaluate', 'Please take a step back', 'Got it. Thanks for',
  'My setup is complete', 'Do not return an empty', 'Reminder: ',
  'You previously generated thoughts', 'Read and follow the plan',
];
/** Prose after these words, to the end of the text or of the reminder. The words stay, as a reader may go by them. */
const PASSAGES = [
  'Generate a concise, single-line task title', '<system-reminder>', '--- Context from: ../.qwen/output-language.md',
  'Background agent launched successfully', 'Managed memory has', 'You are the component that summarizes',
  'Tool execution result was not recorded',
];
const LINE = new RegExp(`(?:${LINES.join('|')})[ !#-[\\]-~]*`, 'g');
const PASSAGE_END = String.raw`</system-reminder>|\\n\\nUser prompt:`;
const PASSAGE = new RegExp(String.raw`(?<=${PASSAGES.join('|')})(?:(?!${PASSAGE_END})(?:[^"\\\x00-\x1f]|\\.))*`, 'g');

// Every blank is as long as its text, so that lengths in protobuf, and those that the agent logs, stay right.
const blank = (text) => '_'.repeat(text.length);
const withoutLines = (text) => text.replace(LINE, blank);
const withoutPassages = (text) => text.replace(PASSAGE, blank);

/** A reviver for `JSON.parse`. */
function blankValue(key, value) {
  const isProse = (name) => new RegExp(`^${KEYS}$`).test(name);
  if (isProse(key)) return '_';
  if (typeof value === 'string') return withoutPassages(value).replace(/"description":"(?:[^"\\]|\\.)*"/g, '"description":"_"');
  return isProse(value?.key) ? { ...value, value: { stringValue: '_' } } : value;
}

function blankJson(text, indent) {
  return withoutLines(JSON.stringify(JSON.parse(text, blankValue), null, indent));
}

function blankProtobuf(message) {
  const varint = String.raw`[\x80-\xff]*[\x00-\x7f]`;
  for (const found of message.toString('latin1').matchAll(new RegExp(`${KEYS}\\x12${varint}\\x0a(${varint})`, 'g'))) {
    const length = [...found[1]].reduce((sum, byte, place) => sum + (byte.charCodeAt(0) & 127) * 128 ** place, 0);
    message.fill('_', found.index + found[0].length, found.index + found[0].length + length);
  }
  return Buffer.from(withoutLines(withoutPassages(message.toString('latin1'))), 'latin1');
}

/** A gRPC frame is a byte that says whether it is compressed, a length, and the message. */
function blankFrame(frame) {
  const payload = frame.subarray(5);
  const blanked = frame[0] ? gzipSync(blankProtobuf(gunzipSync(payload))) : blankProtobuf(payload);
  const head = Buffer.from([frame[0], 0, 0, 0, 0]);
  head.writeUInt32BE(blanked.length, 1);
  return Buffer.concat([head, blanked]);
}

function blankRequest(line) {
  const request = JSON.parse(line);
  if (request.body) return JSON.stringify({ ...request, body: blankJson(request.body) });
  const body = Buffer.from(request.body_base64, 'base64');
  const blanked = request.protocol === 'grpc' ? blankFrame(body) : blankProtobuf(body);
  return JSON.stringify({ ...request, body_base64: blanked.toString('base64') });
}

function blankFile(file) {
  const text = fs.readFileSync(file, 'utf8').trimEnd();
  if (file.endsWith('.telemetry.log')) return text.split(/\n(?=\{)/).map((record) => blankJson(record, 2));
  return text.split('\n').map((line) => (file.endsWith('.hooks.jsonl') ? blankJson(line) : blankRequest(line)));
}

function blankChat(file) {
  const text = fs.readFileSync(file, 'utf8');
  const blankRecord = (record, indent) => withoutLines(JSON.stringify(JSON.parse(record, (key, value) => (key === 'description' ? '_' : value)), null, indent));
  if (file.endsWith('.jsonl')) return text.replace(/^.+$/gm, (line) => blankRecord(line));
  return file.endsWith('.json') ? blankRecord(text, 2) : text;
}

function bundleChats(chats) {
  const names = fs.readdirSync(chats, { recursive: true }).filter((name) => /\/chats\/.*\.jsonl?$|\.project_root$|logs\.json$/.test(name));
  const beside = (ending) => chats.replace(/\.chats$/, ending);
  return JSON.stringify({
    files: Object.fromEntries(names.sort().map((name) => [name, blankChat(path.join(chats, name))])),
    logs: blankFile(beside('.requests.jsonl')).map((line) => JSON.parse(line).body).filter((body) => body.startsWith('{"resourceLogs"')),
    truth: JSON.parse(fs.readFileSync(beside('.truth.json'))),
  });
}

const [folder, ...captures] = process.argv.slice(2);
fs.mkdirSync(folder, { recursive: true });
for (const capture of captures) {
  const beside = (ending) => capture.replace(/\.\w+\.\w+$/, ending);
  const into = (file) => path.join(folder, path.basename(file));
  if (capture.endsWith('.chats')) {
    fs.writeFileSync(into(`${capture}.json.gz`), gzipSync(bundleChats(capture), { level: 9 }));
    continue;
  }
  for (const file of [capture, beside('.hooks.jsonl')].filter(fs.existsSync)) {
    fs.writeFileSync(into(`${file}.gz`), gzipSync(`${blankFile(file).join('\n')}\n`, { level: 9 }));
  }
  fs.writeFileSync(into(beside('.truth.json')), fs.readFileSync(beside('.truth.json')));
}
