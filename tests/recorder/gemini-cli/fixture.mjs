// node fixture.mjs CAPTURE...
// Copies captures into tests/fixtures/gemini-cli, gzipped, with the prose that Google wrote blanked out.
import fs from 'node:fs';
import path from 'node:path';
import { gunzipSync, gzipSync } from 'node:zlib';

const KEYS = String.raw`gen_ai\.(?:system_instructions|tool\.definitions|tool\.description|agent\.description)`;
const OPENINGS = [
  'This is the Gemini CLI', "Today's date is", 'Here is the folder structure', 'Showing up to', 'Generate a new <state',
  'First, reason in your', 'Critically evaluate', 'Please take a step back', 'Got it. Thanks for',
  'My setup is complete', 'Do not return an empty', 'Reminder: ',
  'You previously generated thoughts', 'Read and follow the plan',
];
// Every blank is as long as its text, so that lengths in protobuf stay right.
const blank = (text) => '_'.repeat(text.length);
const withoutProse = (text) => text.replace(new RegExp(`(?:${OPENINGS.join('|')})[ !#-[\\]-~]*`, 'g'), blank);

function blankValue(key, value) {
  const isProse = (name) => new RegExp(`^${KEYS}$`).test(name);
  if (isProse(key)) return '_';
  if (typeof value === 'string') return value.replace(/"description":"(?:[^"\\]|\\.)*"/g, '"description":"_"');
  return isProse(value?.key) ? { ...value, value: { stringValue: '_' } } : value;
}

function blankFrame(frame) {
  const message = gunzipSync(frame.subarray(5));
  const varint = String.raw`[\x80-\xff]*[\x00-\x7f]`;
  for (const found of message.toString('latin1').matchAll(new RegExp(`${KEYS}\\x12${varint}\\x0a(${varint})`, 'g'))) {
    const length = [...found[1]].reduce((sum, byte, place) => sum + (byte.charCodeAt(0) & 127) * 128 ** place, 0);
    message.fill('_', found.index + found[0].length, found.index + found[0].length + length);
  }
  const packed = gzipSync(Buffer.from(withoutProse(message.toString('latin1')), 'latin1'));
  const head = Buffer.from([1, 0, 0, 0, 0]);
  head.writeUInt32BE(packed.length, 1);
  return Buffer.concat([head, packed]);
}

function blankRequest(line) {
  const request = JSON.parse(line);
  if (request.body) request.body = withoutProse(JSON.stringify(JSON.parse(request.body, blankValue)));
  else request.body_base64 = blankFrame(Buffer.from(request.body_base64, 'base64')).toString('base64');
  return JSON.stringify(request);
}

for (const capture of process.argv.slice(2)) {
  const text = fs.readFileSync(capture, 'utf8').trimEnd();
  const records = capture.endsWith('.log')
    ? text.split(/\n(?=\{)/).map((record) => withoutProse(JSON.stringify(JSON.parse(record, blankValue), null, 2)))
    : text.split('\n').map(blankRequest);
  const into = (file) => new URL(`../../fixtures/gemini-cli/${path.basename(file)}`, import.meta.url);
  fs.writeFileSync(into(`${capture}.gz`), gzipSync(`${records.join('\n')}\n`, { level: 9 }));
  const truth = capture.replace(/\.\w+\.\w+$/, '.truth.json');
  fs.writeFileSync(into(truth), fs.readFileSync(truth));
}
