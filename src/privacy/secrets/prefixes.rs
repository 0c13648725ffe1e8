//! How the tokens of well-known services begin.

/// What a token is written in, besides letters and digits.
const PLAIN: &str = "";
pub const URL_SAFE: &str = "_-";
pub const DOTTED: &str = "_-.";
const BASE64: &str = "_-+/=";
const PATH: &str = "_-/@";

pub struct Family {
    /// Divided by spaces. Each has three bytes or more.
    pub prefixes: &'static str,
    pub punctuation: &'static str,
    /// The fewest bytes after the prefix.
    pub min_bytes: usize,
    /// The prefix is an address, which the reader may see.
    pub keeps_prefix: bool,
}

const fn tokens(prefixes: &'static str, punctuation: &'static str, min_bytes: usize) -> Family {
    Family { prefixes, punctuation, min_bytes, keeps_prefix: false }
}

pub const FAMILIES: &[Family] = &[
    // Google: API keys, refresh tokens, client secrets, access tokens.
    tokens("AIza 1//0", URL_SAFE, 30),
    tokens("GOCSPX-", URL_SAFE, 20),
    tokens("ya29.", DOTTED, 20),
    // AWS, Bedrock, Alibaba.
    tokens("AKIA ASIA ABIA ACCA LTAI", PLAIN, 16),
    tokens("ABSK bedrock-api-key-", BASE64, 40),
    // GitHub, GitLab, Atlassian, Sourcegraph.
    tokens("ghp_ gho_ ghu_ ghs_ ghr_", PLAIN, 30),
    tokens("github_pat_ GR1348941 sgp_", URL_SAFE, 20),
    tokens("glpat- gldt- glrt- glptt- glcbt- glft- glffct- glimt- glagent- gloas- glsoat-", DOTTED, 20),
    tokens("ATATT3 ATCTT3", BASE64, 40),
    // OpenAI, Anthropic and OpenRouter; Hugging Face, Groq, xAI, Perplexity, Replicate.
    tokens("sk-", URL_SAFE, 20),
    tokens("hf_ api_org_ gsk_ xai- pplx- r8_", PLAIN, 30),
    // Stripe, Square, Shopify, Flutterwave, EasyPost, Shippo, Duffel.
    tokens("sk_live_ sk_test_ sk_prod_ rk_live_ rk_test_ rk_prod_ whsec_", PLAIN, 10),
    tokens("sq0atp- sq0csp- shpat_ shpca_ shppa_ shpss_ FLWSECK- FLWSECK_TEST-", URL_SAFE, 12),
    tokens("EZAK EZTK shippo_live_ shippo_test_ duffel_live_ duffel_test_", URL_SAFE, 40),
    // npm, RubyGems, Clojars, Artifactory; PyPI.
    tokens("npm_ rubygems_ CLOJARS_ AKCp cmVmdGtu", PLAIN, 30),
    tokens("pypi-Ag", URL_SAFE, 30),
    // Slack; SendGrid, Brevo; Facebook.
    tokens("xoxa- xoxb- xoxc- xoxe- xoxo- xoxp- xoxr- xoxs- xapp-", URL_SAFE, 10),
    tokens("SG. xkeysib-", DOTTED, 60),
    tokens("EAAM EAAC", PLAIN, 100),
    // Vault, Doppler, Dynatrace; 1Password, age.
    tokens("hvs. hvb. dp.pt. dp.st. dp.sa. dt0c01.", DOTTED, 24),
    tokens("ops_eyJ AGE-SECRET-KEY-1", BASE64, 40),
    // DigitalOcean, Databricks, Pulumi, Prefect, Infracost, Linear, Notion, ReadMe, Adobe.
    tokens("dop_v1_ doo_v1_ dor_v1_ dapi pul- pnu_ ico- lin_api_ ntn_ rdme_ p8e-", PLAIN, 32),
    // Heroku, Fly.io, Scalingo, OpenShift, Postman, Frame.io, Tailscale, Docker, Supabase, New Relic.
    tokens(
        "HRKU- fo1_ tk-us- sha256~ PMAK- fio-u- tskey- dckr_pat_ sbp_ sb_secret_ NRAK- NRII-",
        URL_SAFE,
        24,
    ),
    // Fly.io, Grafana, Sentry; PlanetScale; SettleMint.
    tokens("fm1a_ fm1r_ fm2_ glc_ glsa_ eyJrIjoi sntrys_ sntryu_", BASE64, 32),
    tokens("pscale_tkn_ pscale_pw_ pscale_oauth_", DOTTED, 32),
    tokens("sm_aat_ sm_pat_ sm_sat_", PLAIN, 16),
    // Cloudflare, Harness, 42; a JWT in base64, as a Kubernetes secret holds it.
    tokens("v1.0-", URL_SAFE, 100),
    tokens("pat. sat. s-s4t2ud- s-s4t2af-", DOTTED, 64),
    tokens("ZXlKaGJHY2lPaU", BASE64, 40),
    Family {
        prefixes: "hooks.slack.com/services/ hooks.slack.com/workflows/ hooks.slack.com/triggers/
            discord.com/api/webhooks/ webhook.office.com/webhookb2/",
        punctuation: PATH,
        min_bytes: 20,
        keeps_prefix: true,
    },
];
