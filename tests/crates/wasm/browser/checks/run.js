// `node run.js DIRECTORY` runs the checks of the module whose bindings are in DIRECTORY/pkg.
const assert = require("assert");
const { execSync } = require("child_process");
const fs = require("fs");
const path = require("path");

const directory = path.resolve(process.argv[2]);

// Returns a new instance of the module, with memory of its own.
function instantiate() {
    const bindings = require.resolve(`${directory}/pkg/greeter.js`);
    delete require.cache[bindings];
    return require(bindings);
}

function thePagesCommandPrintsThePagesOutput() {
    const page = fs.readFileSync(`${__dirname}/../../../../../docs/webassembly.md`, "utf8");
    const command = page.match(/^node .*/m)[0];
    const output = page.match(/```text\n([^`]*)```/)[1];
    assert.strictEqual(execSync(command, { cwd: directory, encoding: "utf8" }), output);
}

async function waitsLetTimersFire() {
    const module = instantiate();
    module.print_panics();
    await module.a_task_given_a_lazy_waits_for_a_constructor_that_awaits_a_timer();
    await module.two_callers_share_a_constructor_that_awaits_a_timer();
    await module.a_close_waits_for_a_commit_that_awaits_a_timer();
    await module.a_rollback_waits_until_the_container_is_polled();
    await module.cancelled_work_in_another_task_is_dropped_before_the_rollback();
    await module.cancelled_work_that_nobody_polls_does_not_starve_the_timer_of_the_rollback();
}

// The errors that JavaScript sees when a constructor panics, or lets an exception through.
const aborts = { panic: WebAssembly.RuntimeError, exception: SyntaxError };

function anAbortedSyncConstructorIsNotTriedAgain() {
    for (const [failure, errorType] of Object.entries(aborts)) {
        const app = instantiate().FailsOnce.with_sync_constructor(failure);
        assert.throws(() => app.resolve(), errorType);
        assert.strictEqual(app.resolve(), "Cycle");
    }
}

async function anAbortedAsyncConstructorIsNotTriedAgain() {
    for (const [failure, errorType] of Object.entries(aborts)) {
        const app = instantiate().FailsOnce.with_async_constructor(failure);
        // The error leaves through the executor's microtask, and not through the promise of the call.
        const uncaught = new Promise((resolve) => process.once("uncaughtException", resolve));
        app.resolve_async();
        assert.ok((await uncaught) instanceof errorType);
        assert.strictEqual(app.resolve(), "Cycle");
        assert.strictEqual(await app.resolve_async(), "Cycle");
    }
}

async function aConstructorThatReturnsTheExceptionIsTriedAgain() {
    const syncApp = instantiate().FailsOnce.with_sync_constructor("caught");
    assert.strictEqual(syncApp.resolve(), "Failed");
    assert.strictEqual(syncApp.resolve(), "7");

    const asyncApp = instantiate().FailsOnce.with_async_constructor("caught");
    assert.strictEqual(await asyncApp.resolve_async(), "Failed");
    assert.strictEqual(await asyncApp.resolve_async(), "7");
}

async function main() {
    // Node exits when it has nothing left to do, even if a check is still waiting. That must be a failure.
    process.exitCode = 1;
    for (const check of [
        thePagesCommandPrintsThePagesOutput,
        waitsLetTimersFire,
        anAbortedSyncConstructorIsNotTriedAgain,
        anAbortedAsyncConstructorIsNotTriedAgain,
        aConstructorThatReturnsTheExceptionIsTriedAgain,
    ]) {
        console.log(`checking ${check.name}`);
        await check();
    }
    process.exitCode = 0;
}

main();
