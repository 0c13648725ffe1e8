//! Sorts what the user has named into telemetry and saved chats, before anything is sent.

use std::fs::File;
use std::io::{self, BufRead, BufReader, Cursor};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};

use crate::agents::Agent;
use crate::import::{chats, example, folder};

#[derive(Default)]
pub struct Inputs {
    pub telemetry: Vec<Input>,
    pub chats: Vec<Chat>,
    /// The size of the files.
    pub bytes: u64,
}

pub struct Chat {
    pub agent: &'static dyn Agent,
    pub inputs: Vec<Input>,
    /// It was found in a folder, so its faults stop nothing.
    pub is_found: bool,
}

pub enum Input {
    File(PathBuf),
    /// With its name. It cannot be opened again.
    Stream(String, Box<dyn BufRead>),
}

impl Inputs {
    pub fn find(paths: &[PathBuf], with_example: bool) -> Result<Self> {
        let mut inputs = Self::default();
        if with_example {
            let text = Box::new(Cursor::new(example::just_now()?));
            inputs.telemetry.push(Input::Stream("the example".to_owned(), text));
        }
        for path in paths {
            if path.is_dir() {
                inputs.add_folder(path)?;
            } else {
                inputs.add_file(path).with_context(|| format!("cannot read {}", path.display()))?;
            }
        }
        Ok(inputs)
    }

    fn add_folder(&mut self, path: &Path) -> Result<()> {
        let found = folder::search(path).with_context(|| format!("cannot search {}", path.display()))?;
        ensure!(
            !found.telemetry.is_empty() || !found.chats.is_empty(),
            "{} holds no saved chats and no telemetry; Gemini saves its chats under ~/.gemini/tmp",
            path.display()
        );
        for file in found.telemetry {
            let input = self.measured(file);
            self.telemetry.push(input);
        }
        for chat in found.chats {
            let inputs = chat.files.into_iter().map(|file| self.measured(file)).collect();
            self.chats.push(Chat { agent: chat.agent, inputs, is_found: true });
        }
        Ok(())
    }

    fn add_file(&mut self, path: &Path) -> io::Result<()> {
        let is_stdin = path.as_os_str() == "-";
        let (agent, stream) = if is_stdin {
            chats::recognise(BufReader::new(io::stdin()))?
        } else {
            chats::recognise(BufReader::new(File::open(path)?))?
        };
        let input = if is_stdin {
            Input::Stream("standard input".to_owned(), stream)
        } else if path.is_file() {
            self.measured(path.to_owned())
        } else {
            Input::Stream(path.display().to_string(), stream)
        };
        match agent {
            Some(agent) => self.chats.push(Chat { agent, inputs: vec![input], is_found: false }),
            None => self.telemetry.push(input),
        }
        Ok(())
    }

    fn measured(&mut self, file: PathBuf) -> Input {
        self.bytes = self.bytes.saturating_add(file.metadata().map_or(0, |metadata| metadata.len()));
        Input::File(file)
    }
}

impl Input {
    pub fn name(&self) -> String {
        match self {
            Self::File(path) => path.display().to_string(),
            Self::Stream(name, _) => name.clone(),
        }
    }

    pub fn path(&self) -> Option<PathBuf> {
        if let Self::File(path) = self { Some(path.clone()) } else { None }
    }

    pub fn open(self) -> io::Result<Box<dyn BufRead>> {
        match self {
            Self::File(path) => Ok(Box::new(BufReader::new(File::open(path)?))),
            Self::Stream(_, stream) => Ok(stream),
        }
    }
}
