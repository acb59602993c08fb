//! `pipe`: copies standard input to standard output, at the granted rate.

mod copy;

use std::{sync::Arc, time::Duration};

use copy::{BROKEN_PIPE, Flow};
use tokio::{runtime::Handle, time::sleep};

use super::{one_path::OnePath, progress::Progress};
use crate::{
    cli::{Failure, Remote, signals::interruption, stdout},
    model::unit,
};

/// A reader may leave as soon as it has the last byte. If the input ends within this long, and nothing
/// is left to write, the copy is complete.
const END_OF_INPUT: Duration = Duration::from_secs(1);

pub(super) async fn run(source: OnePath, remote: &Remote) -> Result<(), Failure> {
    let unit = remote.wait_for_unit().await?;
    let (per_byte, max_rate) = (unit::per_byte(&unit)?, source.max_rate(&unit)?);
    let (id, client, interrupted) = (source.id("pipe"), remote.client()?, interruption()?);
    let pacer = source.pacer("pipe", &id, &source.terms, &unit, &client).await?;

    let flow = Arc::new(Flow::default());
    let copying = tokio::task::spawn_blocking({
        let (pacer, flow, runtime) = (pacer.clone(), flow.clone(), Handle::current());
        move || copy::copy(&pacer, per_byte, &runtime, &flow)
    });
    let mut progress = Progress::new("pipe", &id, max_rate, per_byte, source.quiet);
    let abandoned = async {
        stdout::reader_gone().await;
        sleep(END_OF_INPUT).await;
    };
    let result = tokio::select! {
        copied = copying => copied.map_err(Failure::failed).flatten(),
        error = progress.follow(&pacer, || flow.read()) => Err(Failure::failed(error)),
        () = abandoned => Err(Failure::CutShort(BROKEN_PIPE)),
        signal = interrupted => Err(Failure::CutShort(128 + signal)),
    };
    progress.clear();
    pacer.release().await;
    result
}
