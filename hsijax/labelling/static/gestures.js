// One gesture does one thing. A click may hide its button, and the second half of a double click
// would then land on whatever lay beneath.

const TIME = 500, REACH = 8; // of a double click, in milliseconds and pixels
let spent = null; // the last press that must not go on to paint

export function spend({ clientX, clientY }) { spent = { clientX, clientY, at: performance.now() }; }

export const isTyping = () => document.activeElement.matches("input:is([type=number], [type=color], :not([type], :read-only))");

// Whether a click on the picture would only finish another gesture, such as typing a name.
export function isLeftOver(press) {
  const near = spent && Math.hypot(press.clientX - spent.clientX, press.clientY - spent.clientY) < REACH;
  if (!isTyping() && !(near && performance.now() - spent.at < TIME)) return false;
  document.activeElement.blur();
  spend(press);
  return true;
}

export function guardGestures(canvas) {
  addEventListener("pointerup", (event) => event.target === canvas || spend(event), true);
  // Only stepping buttons, such as Undo, take a second click.
  addEventListener("click", (event) => {
    if (event.detail < 2 || event.target.closest("[data-repeats], label, select")) return;
    event.preventDefault();
    event.stopPropagation();
  }, true);
}
