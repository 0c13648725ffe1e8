//! The settings, and where each came from. Flags beat variables, which beat the file.
//!
//! Each file imports only from those before it in this order: `env`, `origin`, `suggestion`, `paths`,
//! `value`, `budget`, `destination`, `settings`, `standard`, `file`, `load`, `routes`, `save`.

mod budget;
mod destination;
mod env;
mod file;
mod load;
mod origin;
pub mod paths;
pub mod routes;
mod save;
mod settings;
mod standard;
mod suggestion;
mod value;

pub use budget::Budget;
pub use env::Env;
pub use file::default_file;
pub use load::{CONFIG_VARIABLE, Config};
pub use origin::Origin;
pub use settings::{ForwardConversation, SPECS, Settings, Spec, TracePer};
pub use suggestion::suggestion;
pub use value::shown_url;
