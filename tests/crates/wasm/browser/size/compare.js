// `node compare.js DIRECTORY RAW GZIP` prints how much larger `with_container.wasm` is than `by_hand.wasm`.
// It fails if the difference is more than a twentieth above RAW bytes, or above GZIP bytes when compressed.
const fs = require("fs");
const zlib = require("zlib");

const [directory, releasedRaw, releasedGzip] = process.argv.slice(2);

// Runs a module, with no imports, to show that it is a working program. Returns its bytes.
function runModule(name) {
    const bytes = fs.readFileSync(`${directory}/${name}.wasm`);
    const status = new WebAssembly.Instance(new WebAssembly.Module(bytes)).exports.main(0, 0);
    if (status !== 0) {
        throw new Error(`${name} failed`);
    }
    return bytes;
}

const withContainer = runModule("with_container");
const byHand = runModule("by_hand");

function check(title, sizeOf, released) {
    const added = sizeOf(withContainer) - sizeOf(byHand);
    const limit = Math.floor((released * 21) / 20);
    console.log(`${title}: the library adds ${added} bytes (0.5.0: ${released}, limit: ${limit})`);
    if (!(added <= limit)) {
        console.error(`${title}: over the limit`);
        process.exitCode = 1;
    }
}

check("raw", (bytes) => bytes.length, Number(releasedRaw));
check("gzip", (bytes) => zlib.gzipSync(bytes, { level: 9 }).length, Number(releasedGzip));
