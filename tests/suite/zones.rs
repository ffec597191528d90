//! The time zones of schedules.

use chrono::Timelike;

use crate::support::*;

/// A zone file with one offset for all time.
fn zone_file(minutes_east: i32) -> Vec<u8> {
    let counts = [0, 0, 0, 0, 1, 4].map(u32::to_be_bytes).concat();
    [b"TZif", &[0; 16][..], &counts, &(minutes_east * 60).to_be_bytes(), b"\0\0OWN\0"].concat()
}

/// What a worker makes of a schedule: its timing in words, and the time of day of its tick in UTC.
fn declared(db: &Db, fields: &str) -> (String, String) {
    db.write("jobs.yml", format!("schedules:\n  daily: {{job: Noop, {fields}}}"));
    db.write("zones/America/Vancouver", zone_file(-197));
    db.write("zones/Atlantis/Harbour", zone_file(11));
    db.write("zones/Asia/Tokyo", "TZif, and cut short");
    db.jobs();
    let mut worker = db.spawn(db.command("work").env("TZDIR", db.folder().join("zones")));
    wait_until("it has started", || worker.log().contains("Starting job") || !worker.is_running());
    let schedule = db.jobs().schedules().unwrap().pop();
    worker.stop();
    let (timing, next) = schedule.map(|one| (one.timing, one.next_at.unwrap())).unwrap();
    (timing, format!("{:02}:{:02}", next.hour(), next.minute()))
}

#[apply(everywhere)]
fn the_systems_zone_files_come_first_and_the_bundled_ones_fill_in(db: &Db) {
    let zones = ["America/Vancouver", "Atlantis/Harbour", "Asia/Kolkata", "Asia/Tokyo"];
    let ticks = zones.map(|zone| declared(db, &format!("cron: '0 9 * * *', zone: {zone}")).1);
    assert_eq!(ticks, ["12:17", "08:49", "03:30", "00:00"]);
}

#[apply(on_sqlite)]
fn the_bundled_rules_come_first_when_the_systems_are_of_an_older_release(db: &Db) {
    for (release, expected) in [("2025b", "16:00"), ("2999a", "12:17")] {
        db.write("zones/tzdata.zi", format!("# version {release}\n"));
        db.jobs();
        db.execute("DELETE FROM delayed_job_schedules");
        assert_eq!(declared(db, "cron: '0 9 1 1 *', zone: America/Vancouver").1, expected);
    }
}

/// Earlier versions read the stored form too, and know only this one.
#[apply(everywhere)]
fn a_zone_in_the_cron_line_is_stored_as_the_schedules_zone(db: &Db) {
    for fields in [
        "cron: '30 8 * * * Asia/Kolkata'",
        "cron: 'CRON_TZ=Asia/Kolkata 30 8 * * *'",
        "cron: ' TZ=Asia/Kolkata  30 8 * * * '",
        "cron: '30 8 * * * asia/kolkata', zone: Asia/Kolkata",
    ] {
        let (timing, tick) = declared(db, fields);
        assert_eq!((&*timing, &*tick), ("30 8 * * * in Asia/Kolkata", "03:00"), "{fields}");
    }
}

#[apply(on_sqlite)]
fn a_zone_that_is_unknown_or_given_twice_is_refused(db: &Db) {
    for (fields, cause) in [
        ("cron: '30 8 * * * Asia/Kolkatta'", "such as Asia/Kolkata"),
        ("cron: 'CRON_TZ=Mars 30 8 * * *'", "no time zone Mars"),
        ("cron: '30 8 * * * IST'", "`zone`"),
        ("cron: '30 8 * * * +05:30'", "`zone`"),
        ("cron: '30 8 * * * Asia/Kolkata', zone: UTC", "two time zones"),
        ("cron: '@daily', zone: localtime", "no time zone"),
        ("cron: '@daily', zone: Etc/Unknown", "no time zone"),
    ] {
        db.write("jobs.yml", format!("schedules:\n  daily: {{job: Noop, {fields}}}"));
        assert_contains!(db.cli("config").refused(2), "line 2", cause);
    }
}
