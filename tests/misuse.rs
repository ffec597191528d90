//! What the compiler says when `#[job]` is misused. `TRYBUILD=overwrite` writes the messages anew.

#[test]
fn misuse_gets_a_readable_error() {
    trybuild::TestCases::new().compile_fail("tests/misuse/*.rs");
}
