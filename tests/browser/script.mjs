// Made-up sessions, as the log records that Gemini CLI would send for them.

export class Script {
  records = [];
  #turn = -1;
  #input = 9000;
  #cached = 0;

  constructor(id, { start = Date.now() - 600_000, model = 'gemini-2.5-pro', auth = 'gemini-api-key' } = {}) {
    Object.assign(this, { id, now: start, model, auth });
  }

  #log(name, more) {
    const common = { 'session.id': this.id, prompt_id: `${this.id}########${this.#turn}`, model: this.model, auth_type: this.auth };
    this.records.push({ at: this.now, name, more: { ...common, ...more } });
  }

  prompt(prompt) {
    this.#turn += 1;
    this.now += 20_000;
    this.#input += 30;
    this.#log('user_prompt', { prompt });
    return this;
  }

  /** A model call, and the tools that it asks for: `{name, args, ms, tokens, error}`, one after another. */
  call({ text, tools = [], ms = 2000, missesCache = false }) {
    this.now += 10;
    this.#log('api_request');
    this.now += ms;
    const parts = [...(text ? [{ text }] : []), ...tools.map(({ name, args }) => ({ functionCall: { name, args } }))];
    const counts = { input_token_count: this.#input, cached_content_token_count: missesCache ? 0 : this.#cached, output_token_count: 100 };
    this.#log('api_response', { duration_ms: ms, ...counts, response_text: [{ candidates: [{ content: { parts } }] }] });
    this.#cached = this.#input;
    this.#input += 100;
    for (const { name, args, ms = 40, tokens = 200, error } of tools) {
      this.now += ms + 5;
      this.#input += tokens;
      const outcome = error ? { success: false, error, error_type: 'execution_failed' } : { success: true };
      this.#log('tool_call', { function_name: name, function_args: args, duration_ms: ms, content_length: tokens * 4, ...outcome });
    }
    return this;
  }

  failedCall(status, message) {
    this.#log('api_request');
    this.now += 700;
    this.#log('api_error', { duration_ms: 700, status_code: status, error: message, 'error.message': message });
    this.now += 5000;
    return this;
  }
}

export const read = (file_path, tokens) => ({ name: 'read_file', args: { file_path }, tokens });
export const run = (command, ms, error) => ({ name: 'run_shell_command', args: { command }, ms, error, tokens: 900 });
export const edit = (file_path, old_string, new_string) => ({ name: 'replace', args: { file_path, old_string, new_string }, tokens: 60 });

/** It has an answer to each question that people bring. */
export function cartSession(id, options) {
  const tests = (error) => run('npm test', 6500, error);
  return new Script(id, options)
    .prompt('Why does the cart test fail')
    .call({ text: 'I will read the test and the code.', tools: [read('test/cart.test.js', 700), read('src/cart.js', 1400)] })
    .call({ tools: [read('package-lock.json', 160_000), tests('1 failing: total applies a discount')] })
    .call({ text: 'total() subtracts the discount as an amount, but the test passes a fraction.', ms: 4200 })
    .prompt('Fix it and run the tests')
    .call({ text: 'The discount should scale the sum.', tools: [edit('src/cart.js', 'const sum = add(prices);\nreturn sum - discount;', 'const sum = add(prices);\nreturn sum * (1 - discount);')] })
    .call({ tools: [tests('1 failing: total rounds to cents')], missesCache: true })
    .call({ tools: [{ name: 'ask_user', args: { question: 'Round each price, or the total?' }, ms: 180_000, tokens: 20 }] })
    .call({ tools: [tests('1 failing: total rounds to cents'), edit('src/cart.js', 'return sum * (1 - discount);', 'return cents(sum * (1 - discount));')] })
    .call({ tools: [run('npm run build', 45_000), tests()] })
    .call({ text: 'The discount is now a fraction, the total is rounded to cents, and all 48 tests pass.', ms: 3000 });
}
