#![no_main]

use por_fuzz::ARCHIVE as TARGET;

libfuzzer_sys::fuzz_target!(init: TARGET.prepare(), |bytes: &[u8]| {
    (TARGET.read)(bytes);
});
