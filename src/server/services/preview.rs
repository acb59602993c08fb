//! The part of `SourceService` that says what a source would be granted.

use tokio::time::{Instant, sleep_until};

use crate::{
    control::{Batch, Change},
    model::{Invalid, Within, number},
    protocol::Claim,
    server::{edge::Caller, error::Result},
    wire::pb::{self, preview_rate_request, register_source_request},
};

/// After each preview, a network makes none for so many times as long as that one took.
const REST: u32 = 4;

pub(super) async fn rate(
    caller: &Caller,
    request: pb::PreviewRateRequest,
) -> Result<pb::PreviewRateResponse> {
    let pb::PreviewRateRequest { network, claim, used_rate } = request;
    let network = caller.network(&network).await?;
    number::measurement(used_rate).within("used_rate")?;
    let claim = claim.map(|claim| match claim {
        preview_rate_request::Claim::Source(source) => {
            register_source_request::Claim::Source(source)
        }
        preview_rate_request::Claim::StandingSourceId(id) => {
            register_source_request::Claim::StandingSourceId(id)
        }
    });
    let mut registration = pb::RegisterSourceRequest { claim, ..Default::default() }.read()?;
    let id = registration.claim.source_id().clone();
    caller.check_id(&id)?;
    if let Claim::Own(source) = &mut registration.claim {
        if source.private {
            Err(Invalid::at("private", "a preview needs the utility")).within("source")?;
        }
        caller.restrain(source)?;
    }

    let (change, key) =
        (Change::Register { registration, principal: caller.limits()? }, id.clone());
    let reported = network.call(move |live| {
        live.controller.plan(&mut Batch::default(), &change)?;
        let number = live.shadows.report(key, change, used_rate, live.now())?;
        Ok((number, live.shadows.preview.clone(), live.controller.inspect().unit().to_string()))
    });
    let (number, preview, unit) = reported.await?;
    if used_rate == 0.0 {
        return Ok(pb::PreviewRateResponse { rate: 0.0, unit });
    }
    let mut preview = preview.lock().await;
    if preview.covers < number {
        sleep_until(preview.rest_until.unwrap_or_else(Instant::now)).await;
        let began = Instant::now();
        let prepare = network.call(|live| Ok(live.shadows.prepare(&live.controller, live.now())));
        *preview = caller.quotas.run_trial(prepare).await?;
        preview.rest_until = Some(Instant::now() + REST * began.elapsed());
    }
    let rate = preview.rates.get(&id).map_or(0.0, |rate| rate.min(used_rate));
    Ok(pb::PreviewRateResponse { rate, unit })
}
