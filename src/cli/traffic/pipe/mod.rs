//! `pipe`: copies standard input to standard output, at the granted rate.

mod copy;
mod progress;

use std::{sync::Arc, time::Duration};

use copy::{BROKEN_PIPE, Flow};
use progress::Progress;
use tokio::{runtime::Handle, time::sleep};

use super::terms::Terms;
use crate::{
    cli::{Failure, Remote, output, signals::interruption, stdout},
    client,
    model::unit,
};

/// A reader may leave as soon as it has the last byte. If the input ends within this long, and nothing
/// is left to write, the copy is complete.
const END_OF_INPUT: Duration = Duration::from_secs(1);

/// A pipe has one path, where `source` may have several.
const PATH_HELP: &str = "Links that the traffic crosses together. Write a comma in an id as \\,";

#[derive(clap::Args)]
#[command(mut_arg("paths", |flag| flag.help(PATH_HELP)), mut_arg("max_paths", |flag| flag.hide(true)))]
pub(in crate::cli) struct Args {
    /// The source's name [default: the host and the process id]. With no path or group, it is that
    /// of a source in the network file
    #[arg(long, required_unless_present = "own")]
    id: Option<String>,
    #[command(flatten)]
    terms: Terms,
    /// Show no progress line
    #[arg(long, short)]
    quiet: bool,
}

pub(super) async fn run(Args { id, terms, quiet }: Args, remote: &Remote) -> Result<(), Failure> {
    let unit = remote.wait_for_unit().await?;
    let per_byte = unit::per_byte(&unit)?;
    let max_rate = terms.max_rate(&unit)?;
    if max_rate == Some(0.0) {
        return Err(Failure::BadInput(
            "--max-rate: 0 would let no byte through; for no limit, leave the flag out".into(),
        ));
    }
    let has_made_up_id = id.is_none();
    let id = id.unwrap_or_else(|| {
        format!("pipe-{}-{}", gethostname::gethostname().to_string_lossy(), std::process::id())
    });
    let client = remote.client()?;
    let interrupted = interruption()?;
    let pacer = match client.pacer(terms.source(&id, &unit)?).await {
        Err(error) if error.kind() == client::ErrorKind::Denied && has_made_up_id => {
            return Err(Failure::Denied(format!("{error} (this pipe is {id:?}; --id names it)")));
        }
        pacer => pacer?,
    };

    if let Some(news) = terms.overruled(&pacer.grant()?) {
        output::note(format_args!("shadowprice pipe: {news}"));
    }

    let flow = Arc::new(Flow::default());
    let copying = tokio::task::spawn_blocking({
        let (pacer, flow, runtime) = (pacer.clone(), flow.clone(), Handle::current());
        move || copy::copy(&pacer, per_byte, &runtime, &flow)
    });
    let mut progress = Progress::new(&id, max_rate, per_byte, quiet);
    let abandoned = async {
        stdout::reader_gone().await;
        sleep(END_OF_INPUT).await;
    };
    let result = tokio::select! {
        copied = copying => copied.map_err(Failure::failed).flatten(),
        error = progress.follow(&pacer, &flow) => Err(Failure::failed(error)),
        () = abandoned => Err(Failure::CutShort(BROKEN_PIPE)),
        signal = interrupted => Err(Failure::CutShort(128 + signal)),
    };
    progress.clear();
    pacer.release().await;
    result
}
