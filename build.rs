//! Has the linker put the functions that a daemon runs side by side.
//!
//! An idle daemon's memory is mostly its code, and Linux maps 64 KB around each function that is called.
//! A name that is out of date costs memory, and nothing else.

use std::path::Path;
use std::{env, fs, io};

const ORDER: &str = "scripts/link-order.txt";

fn main() -> io::Result<()> {
    println!("cargo::rerun-if-changed={ORDER}");
    let variable = |name| env::var(name).unwrap_or_default();
    // mold and gold cannot read such a script.
    let has_usual_linker =
        variable("RUSTC_LINKER").is_empty() && !variable("CARGO_ENCODED_RUSTFLAGS").contains("link");
    if variable("CARGO_CFG_TARGET_OS") == "linux" && variable("PROFILE") == "release" && has_usual_linker {
        let script = Path::new(&variable("OUT_DIR")).join("order.ld");
        fs::write(&script, linker_script(&fs::read_to_string(ORDER)?))?;
        println!("cargo::rustc-link-arg-bins=-T{}", script.display());
    }
    Ok(())
}

/// Each paragraph of the list is a group of functions, which have a section each.
fn linker_script(order: &str) -> String {
    let mut groups = String::new();
    for paragraph in order.split("\n\n") {
        let names = paragraph.lines().filter(|line| !line.starts_with('#'));
        let sections: String = names.map(|name| format!(".text.{name}* .text.unlikely.{name}*\n")).collect();
        groups += &format!("*({sections})\n");
    }
    format!("SECTIONS {{ .text.daemon : {{ {groups} }} }} INSERT BEFORE .text;\n")
}
