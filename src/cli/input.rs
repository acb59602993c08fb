//! What several commands read: a network file, and a choice of method.

use std::{
    fmt::Display,
    fs::File,
    io::{self, Read},
    path::Path,
};

use super::{Failure, output};
use crate::{
    formats::{FileError, decode, read_network},
    model::{MethodChoice, Network},
};

const MAX_FILE_BYTES: u64 = 1 << 30;
/// The extensions of files that only `import` reads.
const IMPORTED: &[&str] = &["csv", "tsv", "gml", "graphml", "xml", "graph", "demands"];

pub(super) fn network_file(path: &Path) -> Result<Network, Failure> {
    let extension = path.extension().unwrap_or_default().to_ascii_lowercase();
    read(path, read_network).map_err(|failure| match failure {
        Failure::BadInput(_) if path.exists() && IMPORTED.iter().any(|kind| extension == *kind) => {
            refusal(path, "this is not a network file; `shadowprice import` makes one of it")
        }
        failure => failure,
    })
}

/// Gives a file's text to `parse`. The path `-` is standard input.
pub(super) fn read<T>(
    path: &Path,
    parse: impl FnOnce(&str) -> Result<T, FileError>,
) -> Result<T, Failure> {
    let bytes = bytes_of(path).map_err(|error| refusal(path, error))?;
    let decoded = decode(&bytes).map_err(|error| refusal(path, error))?;
    if let Some(doubt) = &decoded.doubt {
        output::note(format_args!("warning: {}: {doubt}", path.display()));
    }
    parse(&decoded.text).map_err(|error| refusal(path, error))
}

fn bytes_of(path: &Path) -> io::Result<Vec<u8>> {
    let (mut bytes, too_large) = (Vec::new(), || io::Error::other("the limit for a file is 1 GiB"));
    if path == Path::new("-") {
        io::stdin().take(MAX_FILE_BYTES + 1).read_to_end(&mut bytes)?;
    } else if let length @ ..=MAX_FILE_BYTES = path.metadata()?.len() {
        bytes.reserve(length as usize + 1);
        File::open(path)?.take(MAX_FILE_BYTES + 1).read_to_end(&mut bytes)?;
    } else {
        return Err(too_large());
    }
    if bytes.len() as u64 > MAX_FILE_BYTES { Err(too_large()) } else { Ok(bytes) }
}

pub(super) fn refusal(path: &Path, cause: impl Display) -> Failure {
    Failure::BadInput(format!("{}: {cause}", path.display()))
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
