// Elements and messages. Text only ever enters the page as text.

/** @template {Element} T @param {string} id @param {new () => T} type */
export function typed(id, type) {
  const element = document.getElementById(id);
  if (!(element instanceof type)) throw new Error(`The page lacks its ${id}.`);
  return element;
}

export const byId = (/** @type {string} */ id) => typed(id, HTMLElement);
/** A file's name keeps its case. */
export const sentence = (/** @type {string} */ text) => text.replace(/^\S+/, (word) => (/[./_]\w/.test(word) ? word : word[0].toUpperCase() + word.slice(1)));
export const buttonsIn = (/** @type {string} */ id) => [...byId(id).querySelectorAll("button")];

/**
 * @template {keyof HTMLElementTagNameMap} Tag
 * @param {Tag} tag @param {string} className @param {(string | Node)[]} children
 */
export function make(tag, className, ...children) {
  const element = document.createElement(tag);
  element.className = className;
  element.append(...children);
  return element;
}

/** @param {string} label @param {() => unknown} action */
export function button(label, action) {
  const element = make("button", "", label);
  element.onclick = (event) => {
    event.stopPropagation();
    action();
  };
  return element;
}

/** Values and their names. It is left alone if they are the same, as it may be open.
 * @param {HTMLSelectElement} select @param {[string, string][]} options @param {string} value */
export function offer(select, options, value) {
  if (`${options}` !== `${[...select.options].map((each) => [each.value, each.text])}`) {
    select.replaceChildren(...options.map(([key, name]) => new Option(name, key)));
  }
  select.value = value;
}

let fading = 0;

/** An error stays until it is clicked or something else is said. @param {string} text */
export function tell(text, isError = false) {
  const toast = byId("toast");
  Object.assign(toast, { textContent: text, className: isError ? "error" : "", hidden: false });
  toast.onclick = () => (toast.hidden = true);
  clearTimeout(fading);
  if (!isError) fading = setTimeout(() => (toast.hidden = true), 3500);
}

/** Null if the reviewer cancels. @param {string} title @returns {Promise<string | null>} */
export function askNote(title, suggested = "") {
  const dialog = typed("ask", HTMLDialogElement);
  const input = typed("ask-note", HTMLInputElement);
  byId("ask-title").textContent = title;
  [input.value, dialog.returnValue] = [suggested, ""];
  byId("ask-yes").onclick = () => dialog.close("yes");
  input.onkeydown = (event) => {
    if (event.key !== "Enter") return;
    event.preventDefault();
    dialog.close("yes");
  };
  dialog.showModal();
  return new Promise((resolve) => (dialog.onclose = () => resolve(dialog.returnValue ? input.value : null)));
}
