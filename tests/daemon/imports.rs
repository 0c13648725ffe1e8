//! The direction of imports in `src/`, tests included.

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};

use proc_macro2::{Delimiter, TokenStream, TokenTree};

const MAX_MODULES: usize = 14;
/// A module may import only those before it.
const ORDER: &[&str] = &[
    "time", "text", "otlp", "privacy", "trace", "config", "agents", "store", "import", "pipeline", "export",
    "history", "server", "cli",
];

/// Such as `["store", "outbox", "Head"]`.
type Segments = Vec<String>;

struct SourceFile {
    /// Relative to `src/`.
    file: PathBuf,
    top_module: String,
    paths: Vec<Segments>,
}

fn src() -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("src")
}

fn entries(folder: &Path) -> Vec<PathBuf> {
    std::fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path()).collect()
}

fn rust_files(path: &Path) -> Vec<PathBuf> {
    if path.is_dir() {
        return entries(path).iter().flat_map(|entry| rust_files(entry)).collect();
    }
    if path.extension().is_some_and(|extension| extension == "rs") { vec![path.to_owned()] } else { vec![] }
}

fn source_files() -> Vec<SourceFile> {
    let mut sources = Vec::new();
    for path in rust_files(&src()) {
        let file = path.strip_prefix(src()).unwrap().to_owned();
        let mut module: Segments =
            file.with_extension("").iter().map(|part| part.to_str().unwrap().to_owned()).collect();
        let top_module = module[0].clone();
        module.pop_if(|name| name == "mod");
        let paths = paths_in(std::fs::read_to_string(&path).unwrap().parse().unwrap(), &module);
        sources.push(SourceFile { file, top_module, paths });
    }
    sources
}

/// Every path in the code of `module`. Groups are spelled out, and `self` and `super` become `crate::…`.
fn paths_in(code: TokenStream, module: &[String]) -> Vec<Segments> {
    let tokens: Vec<_> = code.into_iter().collect();
    let mut rest = tokens.as_slice();
    let mut paths = Vec::new();
    loop {
        match rest {
            [] => return paths,
            [TokenTree::Ident(keyword), TokenTree::Ident(name), TokenTree::Group(body), after @ ..]
                if keyword == "mod" =>
            {
                paths.extend(paths_in(body.stream(), &[module, &[name.to_string()]].concat()));
                rest = after;
            }
            [TokenTree::Ident(_), ..] => {
                paths.extend(take_paths(&mut rest).iter().map(|path| absolute(path, module)));
            }
            [TokenTree::Group(group), after @ ..] => {
                paths.extend(paths_in(group.stream(), module));
                rest = after;
            }
            [_, after @ ..] => rest = after,
        }
    }
}

/// Takes `a`, `a::b` or `a::{b, c::d}` off the front of `tokens`.
fn take_paths(tokens: &mut &[TokenTree]) -> Vec<Segments> {
    match tokens.split_off_first() {
        Some(TokenTree::Ident(name)) => {
            let tails = if take_separator(tokens) { take_paths(tokens) } else { vec![vec![]] };
            tails.into_iter().map(|tail| [vec![name.to_string()], tail].concat()).collect()
        }
        Some(TokenTree::Group(group)) if group.delimiter() == Delimiter::Brace => {
            let members: Vec<_> = group.stream().into_iter().collect();
            let members = members.split(|token| is_mark(token, ',')).filter(|member| !member.is_empty());
            members.flat_map(|mut member| take_paths(&mut member)).collect()
        }
        _ => vec![vec![]],
    }
}

fn take_separator(tokens: &mut &[TokenTree]) -> bool {
    let is_next = matches!(tokens, [first, second, ..] if is_mark(first, ':') && is_mark(second, ':'));
    if is_next {
        *tokens = &tokens[2..];
    }
    is_next
}

fn is_mark(token: &TokenTree, mark: char) -> bool {
    matches!(token, TokenTree::Punct(punct) if punct.as_char() == mark)
}

fn absolute(path: &[String], module: &[String]) -> Segments {
    let relative = path.iter().take_while(|segment| *segment == "self" || *segment == "super").count();
    if relative == 0 {
        return path.to_vec();
    }
    let levels_up = path[..relative].iter().filter(|segment| *segment == "super").count();
    let base = &module[..module.len().saturating_sub(levels_up)];
    [&["crate".to_owned()], base, &path[relative..]].concat()
}

fn rank(module: &str) -> Option<usize> {
    ORDER.iter().position(|name| *name == module)
}

#[track_caller]
fn assert_none(what: &str, faults: BTreeSet<String>) {
    assert!(faults.is_empty(), "{what}:\n{}", Vec::from_iter(faults).join("\n"));
}

#[test]
fn there_are_few_top_level_modules_and_each_has_a_place_in_the_order() {
    let mut modules: BTreeSet<_> = source_files().into_iter().map(|source| source.top_module).collect();
    modules.retain(|module| module != "lib" && module != "main");
    assert!(modules.len() <= MAX_MODULES, "more than {MAX_MODULES} top-level modules: {modules:?}");
    modules.retain(|module| rank(module).is_none());
    assert_none("these modules have no place in the order", modules);
}

#[test]
fn a_module_imports_only_those_before_it() {
    let mut faults = BTreeSet::new();
    for source in source_files() {
        let Some(own_rank) = rank(&source.top_module) else { continue };
        for path in &source.paths {
            if let [root, imported, ..] = path.as_slice()
                && root == "crate"
                && rank(imported).is_some_and(|rank| rank > own_rank)
            {
                faults.insert(format!("{} imports {imported}", source.file.display()));
            }
        }
    }
    assert_none("these imports go against the order", faults);
}

#[test]
fn nothing_outside_agents_names_the_module_of_an_agent() {
    let folders = entries(&src().join("agents"))
        .into_iter()
        .filter(|entry| entry.is_dir() && !entry.ends_with("settings"));
    let agents: Vec<_> = folders.map(|folder| folder.file_name().unwrap().to_owned()).collect();
    assert!(!agents.is_empty());
    let mut faults = BTreeSet::new();
    for source in source_files().iter().filter(|source| source.top_module != "agents") {
        // An agent's tests in the pipeline are modules of the same names.
        let paths =
            source.paths.iter().filter(|path| !path.join("::").starts_with("crate::pipeline::tests::"));
        for pair in paths.flat_map(|path| path.windows(2)) {
            if pair[0] == "agents" && agents.iter().any(|agent| *agent == *pair[1]) {
                faults.insert(format!("{} names {}", source.file.display(), pair.join("::")));
            }
        }
    }
    assert_none("these go round the trait in agents", faults);
}

#[test]
fn paths_are_found_in_groups_and_in_code_but_not_in_comments_or_strings() {
    let code = r#"
        use crate::{a, b::{c as d, e::*},};
        use super::super::f;
        // crate::comment
        fn run() { call!(crate::g::<crate::h>("crate::string")); }
        mod tests { use super::i; }
    "#;
    let module = ["store".to_owned(), "outbox".to_owned()];
    let paths = paths_in(code.parse().unwrap(), &module);
    let found: Vec<_> = paths.iter().filter(|path| path.len() > 1).map(|path| path[1..].join("::")).collect();
    assert_eq!(found, ["a", "b::c", "b::e", "f", "g", "h", "store::outbox::i"]);
}
