//! The Git repository that a session works in. It is read from `.git`, so no program is run.

use std::fs::File;
use std::io::Read;
use std::path::{Path, PathBuf};

use opentelemetry_semantic_conventions::attribute::HOST_NAME;

use crate::agents::{Tracker, host_name};
use crate::otlp::attributes::{Attributes, RESOURCE_ATTRIBUTES};
use crate::privacy::TextPolicy;
use crate::trace::Repository;

const MAX_FILE_BYTES: u64 = 4096;

/// `None` unless the session's folder is in a repository on this host, and the policy keeps text.
pub fn of(tracker: &Tracker, policy: &TextPolicy) -> Option<Repository> {
    let resource = Attributes::of(&tracker.sender.resource, RESOURCE_ATTRIBUTES);
    let folder = Path::new(tracker.session.directory.as_ref()?);
    if folder.is_relative()
        || resource.text(HOST_NAME).is_some_and(|host| host != host_name())
        || !folder.is_dir()
    {
        return None;
    }
    let (checkout, git_folder, head) = folder.ancestors().find_map(|checkout| {
        let git_folder = git_folder(checkout);
        let head = first_line(&git_folder.join("HEAD"))?;
        Some((checkout, git_folder, head))
    })?;
    let main_checkout = main_checkout(&git_folder).unwrap_or_else(|| checkout.to_owned());
    // With the reftable format, HEAD names `.invalid` and the branch is elsewhere.
    let branch = head.strip_prefix("ref: refs/heads/").filter(|branch| *branch != ".invalid");
    Some(Repository {
        name: policy.preview(&main_checkout.file_name()?.to_string_lossy())?,
        branch: branch.and_then(|branch| policy.preview(branch)),
    })
}

/// In a worktree or a submodule, `.git` is a file that points elsewhere.
fn git_folder(checkout: &Path) -> PathBuf {
    let pointer = first_line(&checkout.join(".git")).unwrap_or_default();
    checkout.join(pointer.strip_prefix("gitdir: ").unwrap_or(".git"))
}

/// The checkout that a worktree was added to.
fn main_checkout(git_folder: &Path) -> Option<PathBuf> {
    let common = git_folder.join(first_line(&git_folder.join("commondir"))?).canonicalize().ok()?;
    if common.ends_with(".git") {
        common.parent().map(Path::to_owned)
    } else {
        Some(common.with_extension(""))
    }
}

fn first_line(path: &Path) -> Option<String> {
    // Opening a pipe would block.
    if !path.is_file() {
        return None;
    }
    let mut text = String::new();
    File::open(path).ok()?.take(MAX_FILE_BYTES).read_to_string(&mut text).ok()?;
    text.lines().next().map(str::to_owned)
}
