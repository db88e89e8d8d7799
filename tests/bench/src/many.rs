//! Whole commands among few exchanges and among many, and audits from one client and from many.

use std::collections::BTreeMap;
use std::process::Command;

use por_client::data::{Data, KeyColumns};
use por_protocol::ContractId;

use crate::living::compare;
use crate::rig::Rig;
use crate::{Result, load, median, rig};

const ROWS: usize = 10;
const AT_ONCE: usize = 4;
const COMMANDS: [(&str, &str, &str); 3] = [
    ("`por status`", "a", "status"),
    ("A trace of a row that is in one exchange", "auditor", "trace forward a t 77"),
    ("`por holds` of such a row", "a", "holds t 77"),
];

pub fn run() -> Result<()> {
    let rig = Rig::start(tempfile::tempdir()?)?;
    let (contract, mut times) = (rig.agree(ROWS, "audit.scheme = 'rows'")?, Vec::new());
    for numbers in [0..30, 30..3000] {
        std::thread::scope(|scope| -> Result<()> {
            let share = |lane| {
                let mut own = numbers.clone().skip(lane).step_by(AT_ONCE);
                own.try_for_each(|number| exchange(&rig, contract, number)).map_err(|error| error.to_string())
            };
            let lanes = Vec::from_iter((0..AT_ONCE).map(|lane| scope.spawn(move || share(lane))));
            lanes.into_iter().try_for_each(|own| Ok(own.join().map_err(|_| "a lane panicked")??))
        })?;
        times.push(
            COMMANDS
                .iter()
                .map(|(_, party, line)| median(15, || por(&rig, party, line)))
                .collect::<Result<Vec<_>>>()?,
        );
    }
    let [few, many] = times.as_slice() else { return Err("a size was not measured".into()) };
    for (((what, ..), few), many) in COMMANDS.iter().zip(few).zip(many) {
        compare((&format!("{what}, among 3,000 exchanges"), *many), ("Among 30", *few), 2.0);
    }
    drop(rig);
    load::scaling(&Rig::start(tempfile::tempdir()?)?)
}

/// Of rows that no other exchange has.
fn exchange(rig: &Rig, contract: ContractId, number: usize) -> Result<()> {
    let folder = tempfile::tempdir()?;
    let rows = String::from_iter((ROWS * number..ROWS * (number + 1)).map(|row| format!("{row},{}\n", row % 97)));
    std::fs::write(folder.path().join("t.csv"), format!("id,v\n{rows}"))?;
    let path = folder.path().to_string_lossy();
    let id = rig.sender.share(&rig.bench, contract, &mut Data::open(&path)?, &BTreeMap::new(), true)?.exchange.id;
    Ok(rig.destination.receive_into(&rig.bench, id, &path, &KeyColumns::new()).map(drop)?)
}

fn por(rig: &Rig, party: &str, line: &str) -> Result<()> {
    let done = Command::new(rig::beside("por")?)
        .env("POR_HOME", rig.folder.path().join(party))
        .args(line.split(' '))
        .output()?;
    let found_nothing = String::from_utf8_lossy(&done.stdout).starts_with("No ");
    if done.status.success() && !found_nothing { Ok(()) } else { Err(format!("`por {line}` failed: {done:?}").into()) }
}
