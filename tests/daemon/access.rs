use crate::rig::{Home, code, text};

#[test]
fn a_web_page_can_neither_post_nor_read() {
    let home = Home::new().set("ALLOWED_HOSTS", "Laptop.example");
    let daemon = home.start();
    for (header, value, status) in [
        ("origin", "https://evil.example", 403),
        ("origin", "http://127.0.0.1:1", 403),
        ("origin", "null", 403),
        ("origin", &daemon.url, 200),
        ("host", "evil.example:4322", 403),
        ("host", "localhost.evil.example", 403),
        ("host", "192.0.2.1", 403),
        ("host", "localhost:4322", 200),
        ("host", "[::1]:4322", 200),
        ("host", "host.docker.internal:4322", 200),
        ("host", "laptop.example", 200),
    ] {
        for request in [
            daemon.post_json("{}"),
            daemon.get("/"),
            daemon.get("/status"),
            daemon.post("/notify", "text/plain", "{}"),
        ] {
            assert_eq!(code(request.header(header, value)), status, "{header}: {value}");
        }
    }
}

#[test]
fn a_token_guards_everything_but_health() {
    let home = Home::new();
    home.fails(&["--host", "192.0.2.1"], "AUTH_TOKEN");
    let home = home.set("AUTH_TOKEN", "right");
    let daemon = home.start();
    let requests = || {
        [
            daemon.post_json("{}"),
            daemon.post("/notify", "", "{}"),
            daemon.get("/status"),
            daemon.get("/"),
            daemon.get("/api/sessions"),
        ]
    };
    assert_eq!(requests().map(code), [401; 5]);
    assert_eq!(requests().map(|request| code(request.bearer_auth("wrong"))), [401; 5]);
    assert_eq!(requests().map(|request| code(request.bearer_auth("right"))), [200; 5]);
    assert_eq!(daemon.post("/any", "application/grpc", "").send().unwrap().headers()["grpc-status"], "16");
    assert!(code(daemon.get("/health")) == 200 && !home.ok(&["status", "--json"]).contains("right"));

    let log_in = |token: &str| {
        daemon.post("/login", "application/x-www-form-urlencoded", format!("token={token}")).send().unwrap()
    };
    assert!(text(daemon.get("/").header("accept", "text/html")).contains("type=\"password\""));
    assert_eq!(log_in("wrong").status(), 401);
    let cookie =
        log_in("right").headers()["set-cookie"].to_str().unwrap().split(';').next().unwrap().to_owned();
    assert_eq!(requests().map(|request| code(request.header("cookie", &cookie))), [401, 401, 200, 200, 200]);
}
