//! What several commands read: a network file, and a choice of method.

use std::{fs::File, io::Read, path::Path};

use super::Failure;
use crate::{
    formats::{FileError, read_network},
    model::{MethodChoice, Network},
};

/// Reads standard input if the path is `-`.
pub(super) fn network_file(path: &Path) -> Result<Network, Failure> {
    let refuse = |cause: String| Failure::BadInput(format!("{}: {cause}", path.display()));
    let bytes = if path == Path::new("-") {
        let mut bytes = Vec::new();
        std::io::stdin().read_to_end(&mut bytes).map(|_| bytes)
    } else {
        std::fs::read(path)
    };
    let bytes = bytes.map_err(|error| refuse(error.to_string()))?;
    read_network(&bytes).map_err(|error: FileError| refuse(error.to_string()))
}

/// Creates the file that `flag` names for output, unless it is the network file.
pub(super) fn create_beside(flag: &str, path: &Path, input: &Path) -> Result<File, Failure> {
    let refuse = |cause: &str| Failure::BadInput(format!("{flag} {}: {cause}", path.display()));
    if path.canonicalize().is_ok_and(|path| input.canonicalize().is_ok_and(|input| input == path)) {
        return Err(refuse("this would overwrite the network file"));
    }
    File::create(path).map_err(|error| refuse(&error.to_string()))
}

#[derive(clap::Args)]
pub(super) struct MethodFlags {
    /// The method, in place of the network's own
    #[arg(long, value_name = "NAME", long_help = algorithm_help())]
    algorithm: Option<String>,
    /// Set a parameter of the method; may be repeated
    #[arg(long = "set", value_name = "KEY=VALUE", value_parser = key_and_value)]
    parameters: Vec<(String, String)>,
    /// The duality gap that counts as optimal [default: the network's, or 1e-4]
    #[arg(long, value_name = "T", allow_negative_numbers = true)]
    tolerance: Option<f64>,
}

impl MethodFlags {
    /// Parameters belong to their method, so choosing another one drops them.
    pub fn over(&self, mut choice: MethodChoice) -> MethodChoice {
        if let Some(algorithm) = self.algorithm.clone().filter(|name| *name != choice.algorithm) {
            choice.algorithm = algorithm;
            choice.parameters.clear();
        }
        choice.parameters.extend(self.parameters.iter().cloned());
        choice.tolerance = self.tolerance.unwrap_or(choice.tolerance);
        choice
    }
}

fn algorithm_help() -> String {
    let names: Vec<_> = crate::algorithm::Algorithm::names().collect();
    format!("The method, in place of the network's own: {}", names.join(", "))
}

pub(super) fn key_and_value(text: &str) -> Result<(String, String), &'static str> {
    let (key, value) = text.split_once('=').ok_or("expected KEY=VALUE")?;
    Ok((key.trim().into(), value.trim().into()))
}
