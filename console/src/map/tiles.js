// The base map. Only here does the console ask another host for anything, and only if `tiles` names one.

const MOST_ZOOM = 19;
const MOST_KEPT = 400;
/** While a tile is missing, a part of one from up to so many levels above stands in. */
const LEVELS_ABOVE = 5;

/**
 * @param {string} template With {z}, {x} and {y}.
 * @param {() => void} onLoad
 */
export function createTiles(template, onLoad) {
  /** @type {Map<string, HTMLImageElement>} The one that was drawn longest ago comes first. */
  const images = new Map();
  const urlOf = (/** @type {number} */ z, /** @type {number} */ x, /** @type {number} */ y) =>
    template.replaceAll("{z}", String(z)).replaceAll("{x}", String(x)).replaceAll("{y}", String(y));

  /** @param {string} url */
  function request(url) {
    // Public tile servers want to know which site asks, and the origin tells them no more than that.
    const image = images.get(url) ?? Object.assign(new Image(), { referrerPolicy: "origin", onload: onLoad, src: url });
    images.delete(url);
    images.set(url, image);
    if (images.size > MOST_KEPT) images.delete(images.keys().next().value ?? "");
  }

  /**
   * @param {CanvasRenderingContext2D} context
   * @param {import("./view.js").View} view
   */
  return (context, view) => {
    const zoom = Math.min(Math.round(view.zoom), MOST_ZOOM);
    const [tiles, size] = [2 ** zoom, view.scale / 2 ** zoom];
    const [left, top] = [view.x * view.scale - view.width / 2, view.y * view.scale - view.height / 2];
    for (let row = Math.max(Math.floor(top / size), 0); row < tiles && row * size < top + view.height; row++) {
      for (let turned = Math.floor(left / size); turned * size < left + view.width; turned++) {
        const column = ((turned % tiles) + tiles) % tiles;
        request(urlOf(zoom, column, row));
        for (let above = 0; above <= Math.min(LEVELS_ABOVE, zoom); above++) {
          const image = images.get(urlOf(zoom - above, column >> above, row >> above));
          if (!image?.complete || !image.naturalWidth) continue;
          const [parts, x, y] = [2 ** above, Math.floor(turned * size - left), Math.floor(row * size - top)];
          const part = image.naturalWidth / parts;
          const side = Math.ceil(size) + 1;
          context.drawImage(image, (column % parts) * part, (row % parts) * part, part, part, x, y, side, side);
          break;
        }
      }
    }
  };
}
