//! The fuzz targets' seeds, and every input with which one has found a fault.

use crate::support::*;

#[test]
fn the_seeds_are_valid_and_what_was_found_stays_mended() {
    for target in por_fuzz::TARGETS {
        assert!((target.seeds)().iter().all(|seed| (target.read)(seed)), "a seed of {} is refused", target.name);
        for file in files_under(&repository("fuzz/found").join(target.name)) {
            println!("{}", file.display());
            (target.read)(&std::fs::read(file).unwrap());
        }
    }
}
