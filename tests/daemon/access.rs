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

    let post = |path: &str| daemon.post(path, "text/plain", "").header("cookie", &cookie);
    let deletion = "/sessions/unknown/delete";
    assert_ne!(code(post(deletion).header("origin", &daemon.url)), 401);
    assert_eq!(code(post(deletion).header("origin", "http://127.0.0.1:1")), 403);
    assert_eq!(code(post(deletion)), 401);
    assert_eq!(code(post("/internal/probe").header("origin", &daemon.url)), 401);
}

#[cfg(target_os = "linux")]
mod two_users {
    use std::fs::Permissions;
    use std::os::unix::fs::PermissionsExt;
    use std::os::unix::process::CommandExt;

    use serde_json::{Value, json};

    use crate::rig::{Daemon, Home, code};

    const NOBODY: u32 = 65534;

    /// Starts the home's daemon as another user, which only root can do.
    fn start_as_nobody(home: &Home) -> Option<Daemon> {
        if !rustix::process::geteuid().is_root() {
            eprintln!("skipped: only root can run a second user's daemon");
            return None;
        }
        // The other user may have no way into the build folder. A child process makes the copy, because
        // a file that this one has open for writing cannot be run.
        let program = home.path("program");
        assert!(
            std::process::Command::new("cp").arg(&home.program).arg(&program).status().unwrap().success()
        );
        std::fs::set_permissions(&program, Permissions::from_mode(0o755)).unwrap();
        std::os::unix::fs::chown(home.path(""), Some(NOBODY), Some(NOBODY)).unwrap();
        let mut command = home.command(program);
        command.uid(NOBODY).gid(NOBODY);
        Some(home.start_by(command))
    }

    fn guarded_codes(daemon: &Daemon) -> [u16; 6] {
        let requests = [
            daemon.get("/"),
            daemon.get("/status"),
            daemon.get("/api/sessions"),
            daemon.get("/internal/changes?revision=999999"),
            daemon.post("/internal/probe", "", ""),
            daemon.post("/internal/import/1", "", ""),
        ];
        requests.map(|request| code(request.bearer_auth("right")))
    }

    fn owner_check(home: &Home) -> Option<Value> {
        home.doctor().checks.into_iter().find(|check| check["name"] == "daemon.owner")
    }

    #[test]
    fn owner_only_lets_the_owner_in_and_does_not_replace_the_token() {
        let home = Home::new().set("OWNER_ONLY", true).set("AUTH_TOKEN", "right");
        let daemon = home.start();
        assert_eq!(guarded_codes(&daemon), [200; 6]);
        assert_eq!(code(daemon.get("/status")), 401);
        assert_eq!(owner_check(&home), None);
    }

    #[test]
    fn owner_only_lets_another_user_send_but_neither_read_nor_delete() {
        for token in ["", "right"] {
            let home = Home::new().set("OWNER_ONLY", true).set("AUTH_TOKEN", token);
            let Some(daemon) = start_as_nobody(&home) else { return };
            assert_eq!(guarded_codes(&daemon), [403; 6]);
            for path in ["/sessions/any/delete", "/internal/import/v1/logs"] {
                assert_eq!(code(daemon.post(path, "", "").bearer_auth("right")), 403);
            }
            for request in [daemon.post_json("{}"), daemon.post("/notify", "", "{}"), daemon.get("/health")] {
                assert_eq!(code(request.bearer_auth("right")), 200);
            }
            let newcomer = Home::new().set("PORT", home.port);
            assert_eq!(owner_check(&newcomer).unwrap()["level"], "fail");
        }
    }

    #[test]
    fn setup_points_at_another_users_daemon_only_with_its_token() {
        let setup = ["setup", "--no-service"];
        let home = Home::new().set("AUTH_TOKEN", "right");
        let Some(_daemon) = start_as_nobody(&home) else { return };
        let newcomer = Home::new().set("PORT", home.port);
        newcomer.fails(&setup, "another user");
        assert!(!newcomer.path(".gemini").exists() && !newcomer.path(".config").exists());

        let colleague = newcomer.set("AUTH_TOKEN", "right");
        colleague.ok(&setup);
        assert_eq!(owner_check(&colleague), None);
    }

    #[test]
    fn another_users_daemon_gets_no_prompt_unless_its_token_is_shared() {
        let prompt = json!({"hook_event_name": "BeforeAgent", "session_id": "s", "prompt": "private"});
        let home = Home::new();
        let Some(daemon) = start_as_nobody(&home) else { return };
        let newcomer = Home::new().set("PORT", home.port);
        assert!(owner_check(&newcomer).unwrap()["detail"].as_str().unwrap().contains("uid 65534"));
        assert!(newcomer.run(&["status"]).err.contains("another user"));
        newcomer.ok(&["import", "--example"]);
        assert_eq!(daemon.json("/api/sessions")["sessions"], json!([]));
        drop(daemon);

        // This daemon counts each hook that reaches it without the right token.
        let home = Home::new().set("AUTH_TOKEN", "right");
        let Some(_daemon) = start_as_nobody(&home) else { return };
        let colleague = Home::new().set("PORT", home.port).set("AUTH_TOKEN", "right");
        assert_eq!(owner_check(&colleague), None);
        let newcomer = Home::new().set("PORT", home.port);
        assert_eq!(newcomer.run_with_input(&["hook"], prompt.to_string().as_bytes()).code, Some(0));
        assert_eq!(colleague.json(&["status"])["access_refusals"], Value::Null);
        newcomer.set("AUTH_TOKEN", "stale").run_with_input(&["hook"], prompt.to_string().as_bytes());
        crate::rig::until("the hook", || colleague.json(&["status"])["access_refusals"]["count"] == 1);
    }
}
