//! Every secret here is made up, and put together at run time so that no scanner finds one in this file.

use base64::Engine;
use serde_json::{Value, json};

use super::prefixes::FAMILIES;
use super::{MASK, Secrets};
use crate::privacy::{Content, TextPolicy};

/// `§` stands for the secret.
const ANNOUNCED: &[&str] = &[
    "DB_PASSWORD=§\nPORT=80",
    "A=1\nTOKEN=§\r\nB=2",
    "export API_KEY='§'",
    "PGPASSWORD=\"§\" psql",
    "SECRET_KEY_BASE=§",
    "MAILGUN_KEY=§",
    "ENV DB_PASS §",
    r#"{"user": "a", "password": "§", "port": 1}"#,
    r#"{"clientSecret":"§"}"#,
    r#"{"auths":{"r":{"auth":"§"}}}"#,
    r#"{"name": "API_TOKEN", "value": "§"}"#,
    "{'api_key': '§'}",
    "db:\n  password: §\n  host: h",
    "- name: DB_PASSWORD\n  value: §\n",
    "token: |\n  §\n",
    "client-key-data: §",
    "[db]\npassword = \"§\"\n",
    "aws_secret_access_key = §",
    "const TOKEN: &str = \"§\";",
    "config['secret'] = b'§'",
    "'password' => '§',",
    "<password>§</password>",
    r#"<add key="ClearTextPassword" value="§" />"#,
    "login --password § --verbose",
    "login --api-key=§ now",
    r#"["login", "--token", "§"]"#,
    "curl -u admin:§ localhost",
    "curl -H 'X-Api-Key: §' localhost",
    "Authorization: Basic §\nAccept: */*",
    r#"{"Authorization": "Bearer §"}"#,
    "HEADERS=Authorization=Bearer%20§",
    "Server=db;User Id=sa;Password=§;Encrypt=true",
    "AccountName=a;AccountKey=§;EndpointSuffix=x",
    "https://example.com/?a=1&access_token=§&b=2",
    "https://example.com/blob?sv=1&sig=§",
    "https://x-access-token:§@example.com/a.git",
    "//registry.example.com/:_authToken=§",
    "machine example.com login me password §",
];

const HARMLESS: &[&str] = &[
    "max_tokens=4096 input_token_count: 123456789012 token: 123456",
    r#"{"maxOutputTokens":8192,"token":12,"password":null,"secret":false,"nextPageToken":"Cg9hYmMxMjM"}"#,
    r#"{"password":{"type":"string"},"key":"cache_creation_5m_tokens","prompt":"Password:","next":"x"}"#,
    "commit 3f786850e387550fdab836ed7e6dc881de23001b",
    "Reset your password: it expires soon. The secret: nobody knows. Basic understanding of bearer bonds.",
    "Use the --password flag, or --token <TOKEN>.",
    "token = get_token()\npassword = os.environ[\"DB_PASSWORD\"]\nself.api_key = api_key\n",
    "def read(self, pwd=None):\n    self._pwd = pwd\n",
    "connect(password=password, token=args.token, api_key=key)",
    "let token = lexer.next_token()?;\nlet secret = base64::decode(raw);\nif password == other {}",
    "struct A { password: String, token: Option<Token>, secret: Vec<u8> }",
    "const apiKey = process.env.API_KEY;\nconst token = await fetchToken();\npassword: string;",
    "DB_PASSWORD=${DB_PASSWORD}\nAPI_KEY=\nTOKEN=$TOKEN\nPWD=/home/dev\ntoken: ${{ secrets.TOKEN }}",
    "docker run -u 1000:1000 sk-learn-compatible-estimator npm_config_registry hf_hub_download",
];

fn mask(text: &str) -> String {
    Secrets::new(true, Vec::new()).mask(text).into_owned()
}

fn made_up(bytes: usize) -> String {
    "Zq7".repeat(bytes)[..bytes].to_owned()
}

fn in_json(text: &str) -> String {
    json!({"text": text, "after": 1}).to_string()
}

/// Checks the text as it is, and inside one, two and three JSON strings.
fn assert_masked(text: &str, expected: &str) {
    let mut text = text.to_owned();
    let mut expected = expected.to_owned();
    for _ in 0..4 {
        assert_eq!(mask(&text), expected);
        text = in_json(&text);
        expected = in_json(&expected);
    }
}

fn shaped() -> Vec<String> {
    let tail = made_up(120);
    let prefixes = FAMILIES.iter().filter(|family| !family.keeps_prefix);
    let prefixes = prefixes.flat_map(|family| family.prefixes.split_whitespace());
    let mut secrets: Vec<_> = prefixes.map(|prefix| format!("{prefix}{tail}")).collect();
    secrets.push(format!("eyJ{tail}.eyJ{tail}.{tail}"));
    secrets.push(format!("Zq78Q~{}", made_up(34)));
    secrets.push(format!("{}.atlasv1.{tail}", made_up(14)));
    secrets.push(format!("-----BEGIN {0}-----\n{tail}\n-----END {0}-----", "EC PRIVATE KEY"));
    secrets
}

#[test]
fn a_value_is_masked_by_its_key_and_nothing_around_it() {
    for form in ANNOUNCED {
        assert_masked(&form.replace('§', &made_up(24)), &form.replace('§', MASK));
    }
}

#[test]
fn a_password_may_look_like_anything() {
    for password in ["changeme", "hunter2", "123456", "p@ss&w0rd!#", "pässwörd"] {
        for form in ["DB_PASSWORD=§\nA=1", "password: §\na: 1", "Pwd=§;A=1", "redis://:§@db"] {
            assert_masked(&form.replace('§', password), &form.replace('§', MASK));
        }
    }
    let masked = json!({"password": MASK}).to_string();
    for password in [json!("two words"), json!("a\"b\nc"), json!(",x"), json!(123456)] {
        assert_masked(&json!({"password": password}).to_string(), &masked);
    }
}

#[test]
fn a_token_is_masked_by_its_shape() {
    for secret in shaped() {
        assert_masked(&format!("Use\n{secret} now"), &format!("Use\n{MASK} now"));
    }
    let login = base64::engine::general_purpose::STANDARD.encode("made:up");
    assert_masked(&format!("Send Basic {login} now"), &format!("Send Basic {MASK} now"));
    assert_masked("Cookie: a=1; b=2\nHost: h", &format!("Cookie: {MASK}\nHost: h"));
    let hook = "https://hooks.slack.com/services/";
    assert_masked(&format!("{hook}T1/B1/{}", made_up(24)), &format!("{hook}{MASK}"));
}

#[test]
fn counts_hashes_prose_and_code_stay() {
    for text in HARMLESS {
        assert_masked(text, text);
    }
}

#[test]
fn the_misses_that_the_manual_names_are_misses() {
    for text in ["my password is hunter2", "mysql -phunter2", "password: two words"] {
        assert_masked(text, text);
    }
}

#[test]
fn no_part_of_a_secret_shows_wherever_the_cut_falls() {
    let policy = TextPolicy { content: Content::Preview, secrets: Secrets::new(true, Vec::new()) };
    let long = made_up(9000);
    let mut texts: Vec<_> = ANNOUNCED.iter().map(|form| form.replace('§', &long)).collect();
    texts.push(format!("eyJhbGci{long}.{long}.{long}"));
    for text in texts {
        for before in (340..400).step_by(7) {
            let preview = policy.preview(&format!("{} {text}", "é".repeat(before))).unwrap();
            assert!(!preview.contains("Zq"), "{preview}");
        }
    }
}

#[test]
fn any_json_stays_json() {
    let mut pieces: Vec<&str> =
        "password token --password Cookie Bearer value curl -u :// @ = : , ; \" ' ` \\ \n \t { } [ ]
        < > </ é \u{1} n b 123456 Zq7Zq7Zq7Zq7Zq7Zq7Zq7Zq7Zq7Zq7Zq7 8Q~ sk- eyJ . |"
            .split(' ')
            .collect();
    pieces.extend([
        " ",
        " ",
        "password=",
        "password: ",
        "curl -u ",
        "\"password\":",
        "-----BEGIN PRIVATE KEY",
    ]);
    let mut random = fastrand::Rng::with_seed(1);
    let mut changed = 0;
    for _ in 0..20_000 {
        let [a, b, c, d]: [String; 4] = std::array::from_fn(|_| {
            (0..random.usize(..7)).map(|_| pieces[random.usize(..pieces.len())]).collect()
        });
        let value = json!({&a: b, "list": [c, d], &c: -1.5, &d: [a], &b: true});
        let inner = if random.bool() { format!("{value:#}") } else { value.to_string() };
        let masked = mask(&inner);
        assert!(serde_json::from_str::<Value>(&masked).is_ok(), "{inner}\n{masked}");
        let outer: Value = serde_json::from_str(&mask(&in_json(&inner))).expect(&inner);
        let nested = outer["text"].as_str().unwrap();
        assert!(serde_json::from_str::<Value>(nested).is_ok(), "nested {inner}\n{nested}");
        changed += usize::from(masked != inner);
    }
    assert!(changed > 1000);
}

/// A search that read to the end from each anchor would not finish.
#[test]
fn a_flood_of_anchors_is_read_once() {
    for anchor in ["sk-", "token=a(", "://a:", "\\", "token ", "--token \\", "<token>", "key_data_", "-u "] {
        let flood = anchor.repeat(100_000 / anchor.len());
        assert!(mask(&format!("{flood} Bearer {}", made_up(24))).ends_with(MASK), "{anchor}");
    }
}
