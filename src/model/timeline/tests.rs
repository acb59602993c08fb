use std::time::Duration;

use jiff::Timestamp;

use super::Timeline;
use crate::{
    formats::read_network,
    model::{Adjustment, Id, Link, Override, Subject},
};

fn date(text: &str) -> Timestamp {
    format!("{text}Z").parse().unwrap()
}

fn link(zone: &str, spans: &str) -> Link {
    let file = format!(
        "time_zone = '{zone}'\nlinks = [{{ id = 'l', capacity = 100, schedule = [{spans}] }}]"
    );
    read_network(&file).unwrap().links.remove(0)
}

/// The capacity at `start`, and then each change with its time in UTC.
fn changes(link: &Link, overridden: Option<&Override>, start: &str, count: usize) -> Vec<String> {
    let timeline = Timeline::of_link(link, false, overridden).unwrap();
    let first = timeline.outlook(date(start), Duration::ZERO);
    let later =
        std::iter::successors(first.next, |next| timeline.outlook(next.time, Duration::ZERO).next);
    let later = later.take(count).map(|next| {
        format!("{} {}", next.time.strftime("%m-%d %H:%M"), next.adjustment.capacity.unwrap())
    });
    [first.now.capacity.unwrap().to_string()].into_iter().chain(later).collect()
}

#[test]
fn office_hours_skip_the_weekend() {
    // 2026-01-09 is a Friday, and Berlin is an hour ahead in winter.
    let link =
        link("Europe/Berlin", "{ days = 'mon-fri', from = '08:00', to = '18:00', capacity = 10 }");
    let expected = ["10", "01-09 17:00 100", "01-12 07:00 10", "01-12 17:00 100"];
    assert_eq!(changes(&link, None, "2026-01-09T07:00", 3), expected);
}

#[test]
fn a_span_over_midnight_belongs_to_the_day_on_which_it_begins() {
    let link = link("UTC", "{ days = 'sun-mon', from = '22:00', to = '06:00', capacity = 10 }");
    let expected = ["10", "01-12 06:00 100", "01-12 22:00 10", "01-13 06:00 100", "01-18 22:00 10"];
    assert_eq!(changes(&link, None, "2026-01-12T03:00", 4), expected);
}

#[test]
fn a_time_that_spring_skips_is_the_moment_of_the_jump() {
    // On 2026-03-29, Berlin goes from 02:00 to 03:00 at 01:00 UTC.
    let across = link("Europe/Berlin", "{ from = '02:30', to = '03:15', capacity = 10 }");
    let expected = ["100", "03-29 01:00 10", "03-29 01:15 100", "03-30 00:30 10"];
    assert_eq!(changes(&across, None, "2026-03-28T12:00", 3), expected);
    let inside = link("Europe/Berlin", "{ from = '02:10', to = '02:50', capacity = 10 }");
    assert_eq!(changes(&inside, None, "2026-03-28T12:00", 1), ["100", "03-30 00:10 10"]);
}

#[test]
fn a_time_that_autumn_repeats_counts_once() {
    // On 2026-11-01, New York goes from 02:00 back to 01:00 at 06:00 UTC.
    let begins = link("America/New_York", "{ from = '01:30', to = '04:00', capacity = 10 }");
    assert_eq!(
        changes(&begins, None, "2026-11-01T00:00", 2),
        ["100", "11-01 05:30 10", "11-01 09:00 100"]
    );
    let ends = link("America/New_York", "{ from = '22:00', to = '01:30', capacity = 10 }");
    assert_eq!(
        changes(&ends, None, "2026-11-01T03:00", 2),
        ["10", "11-01 05:30 100", "11-02 03:00 10"]
    );
}

#[test]
fn the_later_span_wins_and_spans_that_meet_make_no_change() {
    let spans = "{ days = 'mon-tue', capacity = 50 }, { days = 'tue', from = '12:00', to = '12:00', capacity = 10 }";
    let expected = ["100", "01-12 00:00 50", "01-13 12:00 10", "01-14 12:00 100"];
    assert_eq!(changes(&link("UTC", spans), None, "2026-01-11T00:00", 3), expected);
    assert_eq!(
        changes(&link("Asia/Kolkata", "{ capacity = 7 }"), None, "2026-01-11T00:00", 1),
        ["7"]
    );
}

#[test]
fn a_long_override_hides_the_schedule_until_it_ends() {
    let link = link("UTC", "{ from = '08:00', to = '18:00', capacity = 10 }");
    let overridden = Override {
        subject: Subject::Link(Id::fixed("l")),
        adjustment: Adjustment { capacity: Some(10.0), ..Adjustment::default() },
        until: date("2026-03-01T12:00"),
        reason: None,
        author: String::new(),
    };
    let expected = ["10", "03-01 18:00 100", "03-02 08:00 10"];
    assert_eq!(changes(&link, Some(&overridden), "2026-01-01T00:00", 2), expected);
}

#[test]
fn cuts_come_early_and_raises_on_time() {
    let link = link("UTC", "{ from = '08:00', to = '18:00', capacity = 10 }");
    let timeline = Timeline::of_link(&link, false, None).unwrap();
    let (mut time, mut seen) = (date("2026-01-01T00:00"), Vec::new());
    for _ in 0..5 {
        let outlook = timeline.outlook(time, Duration::from_secs(20));
        let [now, granted] = [outlook.now, outlook.granted].map(|terms| terms.capacity.unwrap());
        seen.push(format!("{} {now} {granted}", time.strftime("%T")));
        time = outlook.review.unwrap();
    }
    let expected = [
        "00:00:00 100 100",
        "07:59:40 100 10",
        "08:00:00 10 10",
        "17:59:40 10 10",
        "18:00:00 100 100",
    ];
    assert_eq!(seen, expected);
}

#[test]
fn a_schedule_never_gives_more_than_an_agent_reports() {
    let link = link("UTC", "{ to = '12:00', capacity = 500 }, { from = '12:00', capacity = 10 }");
    let timeline = Timeline::of_link(&link, true, None).unwrap();
    let at = |time| timeline.outlook(date(time), Duration::ZERO).now.capacity.unwrap();
    assert_eq!([at("2026-01-01T06:00"), at("2026-01-01T18:00")], [100.0, 10.0]);
}

#[test]
fn the_ends_of_time_are_harmless() {
    let link = link("Pacific/Kiritimati", "{ from = '22:00', to = '06:00', capacity = 10 }");
    let timeline = Timeline::of_link(&link, false, None).unwrap();
    for time in [Timestamp::MIN, Timestamp::MAX] {
        assert!(
            timeline.outlook(time, Duration::from_secs(20)).review.is_none_or(|next| next > time)
        );
    }
}
